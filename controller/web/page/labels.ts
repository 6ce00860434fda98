/** Finds room on the map for switches' names. */

export interface Box {
  readonly left: number;
  readonly top: number;
  readonly width: number;
  readonly height: number;
}

export interface Label {
  /** The middle of its switch, and how far the switch's drawing reaches from there. */
  readonly x: number;
  readonly y: number;
  readonly reach: number;
  readonly width: number;
  /** Whether it is worth covering other switches for. No label ever covers another label. */
  readonly isNeeded: boolean;
}

const LABEL_HEIGHT = 16;
const GAP = 2;
/** The sides of a switch, best first. */
// biome-ignore format: pairs read best on one line
const SIDES = [[0, -1], [0, 1], [1, 0], [-1, 0], [1, -1], [-1, -1], [1, 1], [-1, 1]];

function overlap(a: Box, b: Box): boolean {
  const isBeside = a.left >= b.left + b.width + GAP || b.left >= a.left + a.width + GAP;
  return !isBeside && a.top < b.top + b.height && b.top < a.top + a.height;
}

function boxesAround({ x, y, reach, width }: Label, frame: Box): Box[] {
  return SIDES.map(([across, down]) => {
    const away = across && down ? 0.7 * reach : reach;
    const left = x - width / 2 + across * (width / 2 + away + GAP + 1);
    return {
      // Above or below its switch, a name may slide in from the edge and still be seen to belong to it.
      left: across ? left : Math.max(0, Math.min(left, frame.width - width)),
      top: y - LABEL_HEIGHT / 2 + down * (LABEL_HEIGHT / 2 + away + 1),
      width,
      height: LABEL_HEIGHT,
    };
  }).filter(
    ({ left, top }) => left >= 0 && top >= 0 && left + width <= frame.width && top + LABEL_HEIGHT <= frame.height,
  );
}

/** A box for each label that has room, with the earlier ones served first. Only the needed may go past `most`. */
export function placeLabels(labels: readonly Label[], frame: Box, most: number): (Box | undefined)[] {
  const dots = labels.map(({ x, y, reach }) => ({
    left: x - reach,
    top: y - reach,
    width: 2 * reach,
    height: 2 * reach,
  }));
  const taken: Box[] = [];
  return labels.map((label, index) => {
    if (!overlap(dots[index], frame) || (taken.length >= most && !label.isNeeded)) return undefined;
    const free = boxesAround(label, frame).filter((box) => !taken.some((other) => overlap(box, other)));
    const clear = free.find((box) => !dots.some((dot, other) => other !== index && overlap(box, dot)));
    const box = clear ?? (label.isNeeded ? free[0] : undefined);
    if (box) taken.push(box);
    return box;
  });
}
