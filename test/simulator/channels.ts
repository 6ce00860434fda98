/** What OpenFlow and the fabric do for a real controller: connections, read-backs, batches and their answers. */
export class Channels {
  constructor(simulation) {
    this.simulation = simulation;
  }

  connect(sw) {
    const { simulation } = this;
    const own = simulation.switches[sw];
    if (own.isConnected || !own.isPowered || own.isUnreachable || !simulation.engine) return;
    own.isConnected = true;
    own.session++;
    simulation.notify({ type: "connected", switch: sw });
  }

  disconnect(sw) {
    const { simulation } = this;
    const own = simulation.switches[sw];
    if (!own.isConnected) return;
    own.isConnected = false;
    own.session++;
    simulation.notify({ type: "disconnected", switch: sw });
    this.giveUpOnLater(own);
  }

  giveUpOnLater(own) {
    const { simulation } = this;
    this.later(own, simulation.timers.dead, () => {
      if (!simulation.engine || !simulation.reference.inService[own.sw]) return;
      if (simulation.switches.every(({ isConnected }) => !isConnected)) return this.giveUpOnLater(own);
      simulation.log("out of service", `s${own.sw + 1}`);
      simulation.count("switches out of service");
      simulation.reference.inService[own.sw] = false;
      simulation.tellHealth();
    });
  }

  /** Something that a switch does on its present connection, once it is not stalled. */
  later(own, seconds, action) {
    const { simulation } = this;
    const { session } = own;
    const attempt = () => {
      if (own.session !== session) return;
      if (own.isConnected && simulation.now < own.stalledUntil)
        simulation.agenda.after(own.stalledUntil - simulation.now + 1e-6, attempt);
      else action();
    };
    simulation.agenda.after(seconds, attempt);
  }

  read(own) {
    const { simulation } = this;
    if (simulation.engine.switches[own.sw].channel.isAudit)
      simulation.count(
        simulation.engine.switches[own.sw].table.outbox.length > 0 ? "audits of a busy switch" : "audits",
      );
    this.later(own, 3 * own.latency, () => {
      simulation.log("read", `s${own.sw + 1}`);
      if (simulation.damaged.has(own.sw)) simulation.damaged.set(own.sw, "read");
      if (!simulation.reference.inService[own.sw]) {
        simulation.judge.noteReturn(own.sw);
        simulation.reference.inService[own.sw] = true;
        simulation.tellHealth();
      }
      simulation.notify(own.dump());
    });
  }

  deliver({ switch: sw, sequence, edits }) {
    const { simulation } = this;
    const own = simulation.switches[sw];
    const answer = (event) =>
      this.later(own, own.latency, () => {
        if (event.type === "confirmed") own.confirmedAt = simulation.now;
        simulation.notify({ ...event, switch: sw });
      });
    const finishWith = (refused) => {
      if (!refused) return answer({ type: "confirmed", sequence });
      const { edit, objection } = refused;
      simulation.count(`refusals: ${objection}`);
      simulation.judge.hasCause |= 1 << sw;
      simulation.log("refuses", `s${sw + 1}`, objection);
      if (objection === "full" && !own.hidesSize)
        simulation.judge.fail(`s${sw + 1} is sent more than the ${own.size} entries that it reports`);
      const accepted = edits.slice(0, edits.indexOf(edit)).filter((other) => !refused.all.includes(other));
      const cause =
        objection === "full"
          ? { kind: "full", limit: `ipv${edit.prefix.family}`, accepted }
          : { kind: "entry", place: edit };
      answer({ type: "refused", cause });
    };
    if (own.isAtomic)
      this.later(own, own.latency + edits.length * own.secondsAnEdit, () => finishWith(this.commit(own, edits)));
    else this.carryOut(own, simulation.random.shuffled(edits), own.latency, undefined, finishWith);
  }

  /** A bundle is tried out first, and then judged edit by edit all the same, since the driver may split it. */
  commit(own, edits) {
    const undo = [];
    let refused;
    for (const edit of edits) {
      const objection = own.objection(edit);
      if (objection) refused = { edit, objection, all: [edit] };
      if (objection) break;
      undo.push(own.apply(edit).undo);
    }
    for (const edit of undo.reverse()) own.apply(edit);
    if (!refused) for (const edit of edits) this.apply(own, edit);
    return refused;
  }

  carryOut(own, left, wait, refused, finishWith) {
    this.later(own, wait + own.secondsAnEdit, () => {
      const edit = left.pop();
      const objection = own.objection(edit);
      if (!objection) this.apply(own, edit);
      const first = objection ? { edit, objection, ...refused, all: [edit, ...(refused?.all ?? [])] } : refused;
      if (left.length > 0) this.carryOut(own, left, 0, first, finishWith);
      else finishWith(first);
    });
  }

  apply(own, edit) {
    const { simulation } = this;
    if (simulation.trace) {
      const what =
        edit.prefix.length === 32
          ? `tunnel ${edit.prefix.w0}`
          : simulation.space.describe(simulation.space.keyOf(edit.prefix));
      simulation.log(`s${own.sw + 1}`, what, JSON.stringify(edit.action ?? "delete"));
    }
    simulation.judge.noteFlowMod(own.sw, own.apply(edit));
  }
}
