import { InputError, quoted } from "../../support/errors.js";
import { ENCAPSULATED, HARMLESS_FLAGS, type KernelHop, KernelTable } from "../kernel.js";
import type { Format, Reading } from "../reading.js";
import { parseQuantity, wordsOf } from "../text/values.js";
import { type Item, isObject, type JsonObject, objectOf, objectsOf, parse, scalar } from "./items.js";

const KEYS = new Set(
  wordsOf(`type dst from src tos nhid gateway via dev table protocol scope prefsrc metric flags pref nexthops nh_info
    weight metrics expires error flow cache uid used users age ttl-propagate encap`),
);
/** iproute2 has put the keys of an encapsulation among the route's own, with a second "dst" that would hide the first. */
const ENCAPSULATION = /(?<="encap"\s*:\s*"[^"]*")[^{}]{0,4096}?(?=,\s*"(gateway|via|dev|flags)"\s*:)/g;

function hopOf({ gateway, via, dev, flags }: JsonObject, reading: Reading): KernelHop {
  const words = Array.isArray(flags) ? flags.map((flag) => scalar(flag)?.toLowerCase() ?? "") : [];
  for (const word of words)
    if (word !== "dead" && !HARMLESS_FLAGS.has(word))
      reading.note(`the flag ${quoted(word)} is not known, and not used`);
  return {
    gateway: scalar(isObject(via) ? via.host : (gateway ?? via)),
    isForeign: isObject(via),
    device: scalar(dev),
    isDead: words.includes("dead"),
  };
}

/** The output of `ip -json route`. */
export const ipRouteJson: Format<Item> = {
  name: "ip -json route",
  recognises: ({ value }) =>
    isObject(value) &&
    typeof value.dst === "string" &&
    (Array.isArray(value.flags) ||
      (Array.isArray(value.nexthops) && isObject(value.nexthops[0])) ||
      isObject(value.via) ||
      value.dst === "default"),
  open(reading) {
    const table = new KernelTable(reading);
    return {
      read({ value, text }) {
        const isEncapsulated = text.includes('"encap"');
        if (isEncapsulated) reading.note(ENCAPSULATED);
        const route = objectOf(isEncapsulated ? parse(text.replace(ENCAPSULATION, "")) : value, KEYS, reading);
        const destination = scalar(route.dst);
        if (!destination) throw new InputError('"dst" is missing');
        const own = isObject(route.nh_info) && !route.dev ? route.nh_info : route;
        const metric = scalar(route.metric);
        table.add({
          position: reading.position,
          destination,
          hops: (route.nexthops ? objectsOf(route.nexthops, KEYS, reading) : [own]).map((hop) => hopOf(hop, reading)),
          type: scalar(route.type),
          table: scalar(route.table),
          metric: metric === undefined ? undefined : metric === "-1" ? -1 : parseQuantity(metric, "a metric"),
          from: scalar(route.from),
          tos: scalar(route.tos),
          nhid: scalar(route.nhid),
          source: scalar(route.prefsrc),
          scope: scalar(route.scope),
          preference: scalar(route.pref),
        });
      },
      flush: () => table.flush(),
    };
  },
};
