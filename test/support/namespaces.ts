import { chmodSync, existsSync, mkdirSync, readFileSync, readlinkSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, vi } from "vitest";
import { ROOT } from "./machine.js";
import { daemon, eventually, MAIN, output } from "./processes.js";

export const ROUTER_TOOLS = ["root", "ip", "nsenter", "busybox", "bird", "gobgpd", "vtysh", "/usr/lib/frr/zebra"];

/** The fenced blocks of a page of the docs, or of one of its sections. */
export function snippets(page, heading = "") {
  const text = readFileSync(join(ROOT, "docs", page), "utf8");
  const part = heading ? text.split(/^## /m).find((section) => section.startsWith(heading)) : text;
  return [...part.matchAll(/^```\w*\n([^`]*)```/gm)].map(([, block]) => block);
}

const SWITCHES = `
  import { loadConfig } from "${ROOT}/dist/controller/core/config.js";
  import { EmulatedNetwork } from "${ROOT}/dist/controller/core/emulation.js";
  new EmulatedNetwork((await loadConfig("nsfib.yaml")).topology).start(6653);
  setInterval(() => {}, 1000);`;

/** A network namespace and a folder, in which programs run until the test ends. */
export async function namespace(folder) {
  mkdirSync(folder);
  // FRR's daemons give up root.
  chmodSync(folder, 0o777);
  const { pid } = daemon("unshare", ["--net", "sleep", "600"]).child;
  await eventually(() => expect(readlinkSync(`/proc/${pid}/ns/net`)).not.toBe(readlinkSync("/proc/self/ns/net")));
  const inside = (...command) => ["nsenter", ["--target", pid, "--net", ...command], { cwd: folder }];
  const start = (...command) => daemon(...inside(...command));
  const sh = (script) => output(...inside("sh", "-ec", script));
  const write = (name, text) => writeFileSync(join(folder, name), text);
  await sh("ip link set lo up");
  return {
    ...{ pid, start, sh, write },
    /** Lays a cable. Each end is a name and its addresses. */
    async wire([name, ...addresses], far, [farName, ...farAddresses]) {
      const raise = (link, own) =>
        `ip link set ${link} addrgenmode none up;${own.map((address) => `ip address add ${address} dev ${link} ${address.includes(":") ? "nodad" : ""};`).join("")}`;
      await sh(`ip link add ${name} type veth peer name ${farName} netns ${far.pid}; ${raise(name, addresses)}`);
      await far.sh(raise(farName, farAddresses));
    },
    bird(config) {
      write("bird.conf", config);
      return start("bird", "-f", "-c", "bird.conf", "-s", "bird.ctl");
    },
    async frr(name, config, ...flags) {
      const own = (ending) => join(folder, `${name}.${ending}`);
      write(`${name}.conf`, config);
      rmSync(own("vty"), { force: true });
      const places = ["-f", own("conf"), "-i", own("pid"), "-z", join(folder, "zserv"), "--vty_socket", folder];
      const running = start(`/usr/lib/frr/${name}`, ...places, "-P", 0, "--log", "stdout", ...flags);
      await eventually(() => expect(existsSync(own("vty")), running.log).toBe(true));
      return running;
    },
    /** A controller with emulated switches. */
    nsfib(config, topology) {
      write("nsfib.yaml", config);
      write("network.yaml", topology);
      start(process.execPath, MAIN, "run", "--config", "nsfib.yaml");
      start(process.execPath, "--input-type=module", "--eval", SWITCHES);
      const get = async (path) => JSON.parse(await sh(`busybox wget -Y off -qO- 'http://127.0.0.1:8080/v1/${path}'`));
      const until = (check) => vi.waitFor(check, { timeout: 30_000, interval: 250 });
      const lineOf = ({ prefix, exit, held, paths }) => [
        prefix,
        [exit ?? held, ...paths.map(({ nextHop }) => nextHop).sort()].join(" "),
      ];
      return {
        is: (fields) => until(async () => expect(await get("status")).toMatchObject(fields)),
        status: () => get("status"),
        /** Each of a source's routes has an exit, and then its next hops. */
        routes: (source, expected) =>
          until(async () =>
            expect(Object.fromEntries((await get(`routes?source=${source}`)).routes.map(lineOf))).toEqual(expected),
          ),
      };
    },
  };
}
