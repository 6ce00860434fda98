import { expect, it } from "vitest";
import { formatAddress, formatPrefix, parsePrefix } from "../../controller/ip/text.js";
import { parseDatagram } from "../../controller/network/sflow/datagram.js";
import { Volumes } from "../../controller/network/sflow/volumes.js";
import { range } from "../../controller/support/arrays.js";
import { bytes, u16 } from "../support/bgp.js";
import { HOST_MAC, ipFrame } from "../support/frames.js";
import { COUNTER_SAMPLE, datagram, flowSample } from "../support/sflow.js";

const v4 = ipFrame({ to: "198.51.100.7" });
const v6 = ipFrame({ from: "2001:db8::1", to: "2001:db8:1::7" });
const shown = (traffic) => traffic?.map(({ prefix, volume }) => `${formatPrefix(prefix)} ${Math.round(volume)}`);

it("reads plain and expanded samples of both families, tagged or not, and passes over the rest", () => {
  const samples = parseDatagram(
    datagram(
      COUNTER_SAMPLE,
      flowSample(v4, { rate: 100, frameLength: 1500 }),
      flowSample(bytes(v6.subarray(0, 12), u16(0x8100), u16(7), v6.subarray(12)), {
        frameLength: 90,
        isExpanded: true,
      }),
      flowSample(bytes(v4.subarray(0, 12), u16(0x8847), v4.subarray(14))),
      flowSample(v6.subarray(0, 41)),
    ),
  );
  expect(samples.map(({ destination, bytes, sourceMac }) => [formatAddress(destination), bytes, sourceMac])).toEqual([
    ["198.51.100.7", 150_000, HOST_MAC],
    ["2001:db8:1::7", 90, HOST_MAC],
  ]);
});

it("takes nothing from a datagram that is cut short or of another version", () => {
  const whole = datagram(flowSample(v4), flowSample(v4));
  for (const length of range(whole.length)) expect(parseDatagram(whole.subarray(0, length))).toBeUndefined();
  expect(parseDatagram(bytes(0, 0, 0, 4, whole.subarray(4)))).toBeUndefined();
});

it("reports nothing on few samples, puts rare prefixes down to their block, and halves in five reports", () => {
  const volumes = new Volumes();
  const add = (prefix, count) => range(count).forEach(() => void volumes.add(parsePrefix(prefix), 10));
  add("10.1.1.0/24", 3);
  expect(volumes.report()).toBeUndefined();
  add("11.1.1.0/24", 400);
  add("11.1.2.0/24", 2);
  add("11.1.3.0/24", 3);
  expect(shown(volumes.report())).toEqual(["11.1.1.0/24 4000", "11.0.0.0/8 50", "10.0.0.0/8 26"]);
  expect(shown(range(5).map(() => volumes.report())[4])[0]).toBe("11.1.1.0/24 2000");
});

it("keeps a bounded number of tallies under a scan of the address space", () => {
  const volumes = new Volumes();
  for (const index of range(120_000))
    volumes.add(parsePrefix(`${11 + (index >> 16)}.${(index >> 8) & 255}.${index & 255}.0/24`), 1);
  expect(volumes.tallies.size).toBeLessThan(50_300);
  expect(shown(volumes.report())).toEqual(["11.0.0.0/8 65536", "12.0.0.0/8 54464"]);
});
