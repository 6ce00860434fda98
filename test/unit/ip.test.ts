import fc from "fast-check";
import { expect, it } from "vitest";
import { makePrefix } from "../../controller/ip/prefix.js";
import { formatPrefix, parsePrefix } from "../../controller/ip/text.js";

it.each([
  ["192.0.2.0/255.255.255.0", "192.0.2.0/24"],
  ["192.0.2.7", "192.0.2.7/32"],
  ["2001:0DB8:0:0:1:0:0:0/80", "2001:db8:0:0:1::/80"],
  ["2001:db8:0:1:1:1:1:1", "2001:db8:0:1:1:1:1:1/128"],
  ["::FFFF:192.0.2.1", "::ffff:192.0.2.1/128"],
  ["::/0", "::/0"],
])("%s is %s", (text, normal) => expect(formatPrefix(parsePrefix(text))).toBe(normal));

it.each([
  ["192.0.2.1/24", "host bits set; did you mean 192.0.2.0/24"],
  ["192.0.02.0/24", "leading zero"],
  ["192.0.2/24", "four numbers"],
  ["192.0.2.256", "not an IP address"],
  ["192.0.2.0/33", "from 0 to 32"],
  ["192.0.2.0/255.0.255.0", "not a netmask"],
  ["1::2::3", "not an IP address"],
])("%s is refused", (text, cause) => expect(() => parsePrefix(text)).toThrow(cause));

it("reads back every prefix that it writes", () => {
  const word = fc.oneof(fc.integer(), fc.constantFrom(0, 1, 0xffff, 0x10000));
  fc.assert(
    fc.property(fc.constantFrom(4, 6), fc.nat(128), fc.tuple(word, word, word, word), (family, length, words) => {
      const prefix = makePrefix(family, family === 4 ? length % 33 : length, ...words);
      expect(parsePrefix(formatPrefix(prefix))).toEqual(prefix);
    }),
    { seed: 1, numRuns: 1000 },
  );
});
