import { expect, onTestFinished } from "vitest";
import { stringify } from "yaml";
import { loadConfig } from "../../controller/core/config.js";
import { Lab } from "../../controller/lab/lab.js";
import { birdConfig } from "./bird.mjs";
import { daemon, eventually, freePort, output, runController } from "./processes.js";
import { startRelay } from "./relay.js";

/** An address that the tests give to exits' neighbours, from the range kept for documentation. */
export const TARGET = "198.51.100.1";
export const TRIANGLE = "ring:switches=3";

/** Real Open vSwitch in Mininet, with `nsfib run` as a process of its own. */
export class Rig {
  static async start(
    files,
    values,
    { peers = [], isTapped = true, main = undefined, profileOf = undefined, prepare = undefined, ...labOptions } = {},
  ) {
    const rig = Object.assign(new Rig(), {
      files,
      config: `${files.path()}.yaml`,
      port: await freePort(),
      bgpPort: await freePort(),
    });
    const bgp =
      peers.length > 0
        ? {
            as: 65000,
            routerId: "10.0.0.1",
            listen: rig.bgpPort,
            holdTime: 9,
            peers: peers.map((address) => ({ address })),
          }
        : undefined;
    rig.values = {
      topology: TRIANGLE,
      window: 0,
      api: { listen: 0 },
      bgp,
      ...values,
      openflow: { listen: rig.port, ...values.openflow },
    };
    rig.writeConfig(stringify(rig.values));
    rig.lab = await Lab.start((await loadConfig(rig.config)).topology, labOptions);
    onTestFinished(() => rig.lab.stop());
    await prepare?.(rig.lab);
    await rig.startController(main);
    const { counts, port } = isTapped ? await startRelay(rig.port, profileOf) : { port: rig.port };
    rig.wire = counts;
    await rig.lab.connect({ host: "127.0.0.1", port });
    return rig;
  }

  writeConfig(text) {
    this.files.write(text, this.config.slice(this.files.folder.length));
  }

  async startController(main?) {
    this.controller = await runController(this.config, main);
  }

  /** Waits until the switches have their tables, and the hosts h1 and h2 reach each other and every neighbour. */
  async ready() {
    await this.controller.settled(240);
    for (const address of ["10.0.2.2", "100.64.1.2", "100.64.2.2", "100.64.3.2"])
      expect((await this.lab.run("h1", "ping", "-c1", "-i0.2", "-w20", address)).status).toBe(0);
    return this.controller.settled();
  }

  isSound(seconds = 60) {
    return eventually(
      async () =>
        expect((await this.controller.call("POST", "/v1/verify")).body).toMatchObject({ examples: [], pending: 0 }),
      seconds,
    );
  }

  async packetsPass(without = []) {
    const outcomes = await this.lab.checkPackets(without);
    expect([outcomes.length, outcomes.filter(({ ok, name }) => !ok && !this.excused?.test(name))]).toEqual([8, []]);
  }

  /** Waits until h1's pings to TARGET are answered by this neighbour alone or, without one, by none. */
  trafficGoesTo(expected) {
    const { lab } = this;
    const neighbours = ["x1", "x2", "x3"];
    const echoes = () =>
      Promise.all(
        neighbours.map(
          async (node) => (await lab.run(node, "nstat", "-asz", "IcmpInEchos")).output.match(/Echos +(\d+)/)[1],
        ),
      );
    return eventually(async () => {
      for (const node of neighbours) await lab.run(node, "ip", "address", "replace", TARGET, "dev", "lo");
      const before = await echoes();
      const { status } = await lab.run("h1", "ping", "-c1", "-W0.5", TARGET);
      const after = await echoes();
      expect([status === 0, neighbours.filter((_, index) => after[index] !== before[index])]).toEqual(
        expected ? [true, [expected]] : [false, []],
      );
    });
  }

  /** Pings from h1 a hundred times a second. What it returns stops that, and gives the count and the longest gap. */
  async pinging(address) {
    const pidFile = this.files.path();
    const running = this.lab.run("h1", "sh", "-c", `echo $$ > ${pidFile}; exec ping -nD -i0.01 ${address}`);
    await this.lab.run(undefined, "sleep", "0.5");
    return async () => {
      await this.lab.run(undefined, "sh", "-c", `sleep 0.5; kill -INT $(cat ${pidFile})`);
      const replies = [...(await running).output.matchAll(/^\[([\d.]+)\] \d+ bytes.* icmp_seq=(\d+)/gm)];
      const times = [...replies.map(([, time]) => Number(time)), Date.now() / 1000];
      const numbers = new Set(replies.map(([, , number]) => Number(number)));
      return {
        answered: numbers.size,
        lost: Math.max(...numbers) - numbers.size,
        longestGap: Math.max(...times.slice(1).map((time, index) => time - times[index])),
      };
    };
  }
}

export async function startBird(files, options) {
  const [config, control] = [files.write(birdConfig({ ...options, port: await freePort() })), files.path()];
  return Object.assign(daemon("bird", ["-f", "-c", config, "-s", control]), {
    ask: (...words) => output("birdc", ["-s", control, ...words]),
  });
}

/** A certificate and key for 127.0.0.1, signed by an authority or by themselves. */
export async function certificate(files, name, authority?) {
  const [cert, key] = [files.path(), files.path()];
  const signer = authority ? ["-CA", authority.cert, "-CAkey", authority.key] : [];
  await output("openssl", [
    "req",
    "-x509",
    "-newkey",
    "rsa:2048",
    "-nodes",
    "-subj",
    `/CN=${name}`,
    "-addext",
    "subjectAltName=IP:127.0.0.1",
    "-out",
    cert,
    "-keyout",
    key,
    ...signer,
  ]);
  return { cert, key };
}
