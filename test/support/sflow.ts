import { bytes, u32 } from "./bgp.js";

const words = (...values) => bytes(...values.map(u32));
const record = (format, body) => bytes(words(format, body.length), body);

/** A flow sample with a switch record before its raw header, as Open vSwitch sends it, or in the expanded form. */
export function flowSample(frame, { rate = 1, frameLength = frame.length, isExpanded = false } = {}) {
  const header = bytes(words(1, frameLength, 4, frame.length), frame, Buffer.alloc(-frame.length & 3));
  const start = isExpanded ? words(1, 0, 7, rate, 99, 0, 0, 7, 0, 8) : words(1, 7, rate, 99, 0, 7, 8);
  return record(isExpanded ? 3 : 1, bytes(start, words(2), record(1001, words(0, 0, 0, 0)), record(1, header)));
}

export const COUNTER_SAMPLE = record(2, words(1, 7, 0));

export const datagram = (...samples) => bytes(words(5, 1, 0x7f000001, 0, 1, 1000, samples.length), ...samples);
