/** A virtual clock, and what is to happen when. Things due at one time happen in the order in which they were set. */
export class Agenda {
  now = 0;
  items = [];

  after(seconds, action) {
    const time = this.now + seconds;
    let index = this.items.length;
    while (index > 0 && this.items[index - 1].time <= time) index--;
    this.items.splice(index, 0, { time, action });
  }

  get nextTime() {
    return this.items.at(-1)?.time ?? Infinity;
  }

  runNext() {
    const { time, action } = this.items.pop();
    this.now = Math.max(this.now, time);
    action();
  }
}
