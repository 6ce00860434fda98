import { expect, it } from "vitest";
import { MtuMonitor, TOO_SMALL } from "../../controller/network/fabric/mtu.js";
import { range } from "../../controller/support/arrays.js";

const END = { switch: 0, port: 1 };
const ORDINARY_BYTES = 100;

/** The small links after many rounds, whose probes arrive some rounds late and only up to a size. */
function measured(lateness, largestFrame) {
  const monitor = new MtuMonitor({ links: [[END, { switch: 1, port: 1 }]] }, 1500);
  const sent = [];
  for (const round of range(40)) {
    sent.push([...monitor.sizesDue({ ...END, round }), ORDINARY_BYTES].filter((bytes) => bytes <= largestFrame));
    const due = round - (round > 5 ? lateness : 0);
    for (const bytes of sent[due]) monitor.heard({ ...END, round: due }, bytes);
  }
  return [...monitor.smallLinks()];
}

it("a link whose probes come late is not taken for a small one", () => {
  expect(measured(0, 1400)).toEqual([[0, TOO_SMALL]]);
  expect([1, 2, 3].map((lateness) => measured(lateness, 9000))).toEqual([[], [], []]);
});
