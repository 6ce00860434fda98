/** The lab of topologies/edge: two upstreams and an exchange, all real daemons, which peer with the operator's own. */
import { spawnSync } from "node:child_process";
import { setTimeout as sleep } from "node:timers/promises";
import { FAMILIES, type Family } from "../ip/prefix.js";
import { parseAddress } from "../ip/text.js";
import { seconds } from "../support/clock.js";
import { JobError } from "../support/errors.js";
import { packageFile } from "../support/package.js";
import type { Stranger } from "./blueprint.js";
import type { Lab, Outcome } from "./lab.js";

export type Daemon = "bird" | "frr";

const file = (name: string): string => packageFile(`topologies/edge/${name}`);

/** The controller's side of it. The speaker's connection is relayed, and so comes from loopback. */
export const EDGE_CONFIG = {
  topology: file("topology.yaml"),
  routes: [file("routes.txt")],
  bgp: { as: 64500, routerId: "172.31.0.2", listen: 0, peers: [{ address: "127.0.0.1", minPaths: 8 }] },
};

export const MEMBERS: readonly Stranger[] = [1, 2].map((number) => ({
  title: `member-${number}`,
  exit: "exchange",
  addresses: [`100.64.3.1${number}`, `2001:db8:e::1${number}`].map(parseAddress),
}));

interface Router {
  readonly node: string;
  readonly name: string;
  /** An address in each prefix that it announces, at which it answers itself. */
  readonly behind?: Readonly<Record<Family, string>>;
}

const [HOST, SPEAKER] = ["h1", "b1"];
const FAR = { 4: "198.51.100.1", 6: "2001:db8:200::1" };
const ROUTERS: readonly Router[] = [
  { node: "x1", name: "transit-a", behind: FAR },
  { node: "x2", name: "transit-b", behind: FAR },
  { node: "x3", name: "route-server" },
  { node: "x4", name: "member-1", behind: { 4: "203.0.113.1", 6: "2001:db8:211::1" } },
  { node: "x5", name: "member-2", behind: { 4: "203.0.113.129", 6: "2001:db8:212::1" } },
];
const [TRANSIT_A, TRANSIT_B, , ...AT_EXCHANGE] = ROUTERS;
/** Each of three neighbours has a BGP session for each family, and so has each upstream a BFD session. */
const SESSIONS = { BGP: 6, BFD: 4 };
const PATIENCE = 60;

/** Tries until there is no fault. Resolves with the last one, if time runs out. */
async function until(attempt: () => Promise<string | undefined>): Promise<string | undefined> {
  for (const deadline = seconds() + PATIENCE; ; await sleep(250)) {
    const fault = await attempt();
    if (fault === undefined || seconds() > deadline) return fault;
  }
}

export class EdgeLab {
  constructor(
    private readonly lab: Lab,
    private readonly daemon: Daemon,
  ) {}

  static checkMachine(daemon: Daemon): void {
    const programs = daemon === "frr" ? ["bird", "/usr/lib/frr/bgpd"] : ["bird"];
    if (programs.some((program) => spawnSync(program, ["--version"]).status !== 0))
      throw new JobError(
        `this lab needs routers. On Debian or Ubuntu: apt-get install bird2${daemon === "frr" ? " frr" : ""}`,
      );
  }

  /** One upstream runs the operator's kind of daemon, and the other routers BIRD. */
  async start(bgpPort: number): Promise<void> {
    const { lab, daemon } = this;
    await lab.connectFeed(SPEAKER, { host: "127.0.0.1", port: bgpPort });
    for (const router of ROUTERS) {
      const { node, name, behind = {} } = router;
      const program = router === TRANSIT_B ? daemon : "bird";
      for (const address of Object.values<string>(behind))
        await lab.run(node, "ip", "address", "add", address, "dev", "lo");
      await lab.startRouter(node, program, file(`${name}.${program}.conf`), name);
    }
    await lab.startRouter(SPEAKER, daemon, file(`border.${daemon}.conf`));
  }

  /** How many of the speaker's outside sessions are up, by its own account. */
  async sessions(): Promise<typeof SESSIONS> {
    const count = async (pattern: RegExp, ...argv: string[]): Promise<number> =>
      (await this.lab.run(SPEAKER, ...argv)).output.match(pattern)?.length ?? 0;
    if (this.daemon === "bird")
      return {
        BGP: await count(/^\w+[46] +BGP .*Established/gm, "birdc", "show", "protocols"),
        BFD: await count(/ Up /g, "birdc", "show", "bfd", "sessions"),
      };
    return {
      BGP: await count(/external link\n(?:.*\n){1,6}? +BGP state = Established/g, "vtysh", "-c", "show bgp neighbors"),
      BFD: await count(/ up *$/gm, "vtysh", "-c", "show bfd peers brief"),
    };
  }

  /** The routers that get a ping from the host, if it is answered. They have no route to us but what we announce. */
  async reached(family: Family, address: string): Promise<string[]> {
    const counter = family === 4 ? "IcmpInEchos" : "Icmp6InEchos";
    const echoes = (): Promise<(string | undefined)[]> =>
      Promise.all(
        ROUTERS.map(
          async ({ node }) => /Echos +(\d+)/.exec((await this.lab.run(node, "nstat", "-asz", counter)).output)?.[1],
        ),
      );
    const before = await echoes();
    if ((await this.lab.run(HOST, "ping", "-n", "-c1", "-W1", address)).status !== 0) return [];
    const after = await echoes();
    return ROUTERS.filter((_, index) => after[index] !== before[index]).map(({ name }) => name);
  }

  async *checkPeering(): AsyncGenerator<Outcome> {
    const fault = await until(async () => {
      const { BGP, BFD } = await this.sessions();
      const isWhole = BGP === SESSIONS.BGP && BFD === SESSIONS.BFD;
      return isWhole ? undefined : `${BGP} of ${SESSIONS.BGP} BGP and ${BFD} of ${SESSIONS.BFD} BFD sessions are up`;
    });
    const detail = fault ?? `${SESSIONS.BGP} BGP and ${SESSIONS.BFD} BFD sessions cross the switches`;
    yield { name: "peering", ok: !fault, detail };
    if (!fault) for (const router of [TRANSIT_A, ...AT_EXCHANGE]) yield await this.checkPath(router.name, router);
  }

  /** The upstream's daemon is frozen. Its link stays up and its kernel answers ARP, so only BFD can tell. */
  async *checkFailure(): AsyncGenerator<Outcome> {
    await this.lab.freezeRouter(TRANSIT_A.node, true);
    yield await this.checkPath(`${TRANSIT_A.name} fails`, TRANSIT_B);
    await this.lab.freezeRouter(TRANSIT_A.node, false);
    yield await this.checkPath(`${TRANSIT_A.name} returns`, TRANSIT_A);
  }

  private async checkPath(name: string, { name: wanted, behind = FAR }: Router): Promise<Outcome> {
    for (const family of FAMILIES) {
      const fault = await until(async () => {
        const reached = (await this.reached(family, behind[family])).join(" and ");
        return reached === wanted
          ? undefined
          : `${behind[family]} is answered by ${reached || "nobody"}, not ${wanted}`;
      });
      if (fault) return { name, ok: false, detail: fault };
    }
    const detail = `the host reaches ${behind[4]} and ${behind[6]} by ${wanted}, and the replies follow our announcement`;
    return { name, ok: true, detail };
  }
}
