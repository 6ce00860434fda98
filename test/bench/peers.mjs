import { ok } from "node:assert";
import { spawn } from "node:child_process";
import { once } from "node:events";
import { connect } from "node:net";
import { setTimeout as sleep } from "node:timers/promises";
import { configOf } from "../../dist/controller/core/config.js";
import { Controller } from "../../dist/controller/core/controller.js";
import { Lab } from "../../dist/controller/lab/lab.js";
import { encodeMessage, encodeOpen, MESSAGE } from "../../dist/controller/routes/bgp/messages.js";
import { recordBatches } from "../../dist/controller/routes/mrt/records.js";
import { openBytes } from "../../dist/controller/support/bytes.js";
import { birdConfig } from "../support/bird.mjs";
import { freePort } from "../support/ports.mjs";
import { MAIN, quantile, repeated, report, reportRatio, run, scratchFile, timed, until } from "./support.mjs";
import { firstPrefixes, mrtTable } from "./workload.mjs";

const PREFIXES = 577_703;
const PEER = "127.0.0.2";
const BGP = { as: 65_432, routerId: "10.0.0.1", holdTime: 0, peers: [{ address: PEER }] };

async function session(port) {
  const socket = connect({ port, host: "127.0.0.1", localAddress: PEER, noDelay: true }).on("error", () => {});
  socket.write(Buffer.concat([encodeOpen(BGP.as, 240, 7), encodeMessage(MESSAGE.keepalive)]));
  await once(socket, "data");
  await sleep(200);
  return socket;
}

/** The UPDATEs of the recorded table, byte for byte. */
async function recordedUpdates() {
  const updates = [];
  for await (const records of recordBatches(mrtTable(), (await openBytes(mrtTable())).chunks)) {
    for (const { body } of records) {
      const message = body.subarray(body.indexOf(Buffer.alloc(16, 255)));
      if (message[18] === MESSAGE.update) updates.push(message);
    }
  }
  return Buffer.concat(updates);
}

export async function bgp() {
  const updates = await recordedUpdates();
  async function receive(program, args, port, pathCount) {
    const receiver = spawn(program, args, { stdio: "ignore" });
    await until(() =>
      pathCount().then(
        () => true,
        () => false,
      ),
    );
    await sleep(1500);
    const socket = await session(port);
    const ms = await timed(() => {
      socket.write(updates);
      return until(async () => (await pathCount()) >= PREFIXES, 20);
    });
    socket.destroy();
    receiver.kill("SIGKILL");
    return ms;
  }
  const pairs = await repeated(async () => {
    const [port, api, birdPort, control] = [await freePort(), await freePort(), await freePort(), scratchFile()];
    const config = {
      topology: "ring:switches=3",
      state: false,
      openflow: { listen: 0 },
      api: { listen: api },
      bgp: { ...BGP, listen: port },
    };
    const ours = async () => (await (await fetch(`http://127.0.0.1:${api}/v1/status`)).json()).peers[0].paths;
    const birds = async () =>
      Number(/(\d+) imported/.exec(await run("birdc", "-s", control, "show protocols all feed"))?.[1] ?? 0);
    const birdFile = scratchFile(
      birdConfig({ as: BGP.as, address: "127.0.0.1", port: birdPort, peer: PEER, peerPort: 1, session: "passive;" }),
    );
    return [
      await receive(process.execPath, [MAIN, "run", "--config", scratchFile(JSON.stringify(config))], port, ours),
      await receive("bird", ["-f", "-c", birdFile, "-s", control], birdPort, birds),
    ];
  });
  reportRatio("Take the full table over BGP, against BIRD", pairs, { atMost: 2 });
}

/** The controller that users run, with `algorithm: none` so that every route is a flow. Both sides start from text. */
export async function install() {
  const texts = await firstPrefixes(200_000);
  const flows = texts.map(
    (text) => `table=1,priority=${100 + Number(text.split("/")[1])},cookie=7,ip,nw_dst=${text},actions=output:1`,
  );
  const [file, routes] = [flows, texts.map((text) => `${text} s1`)].map((lines) => scratchFile(lines.join("\n")));
  const config = await configOf({
    topology: "ring:switches=1",
    routes,
    algorithm: "none",
    log: "error",
    openflow: { listen: 0 },
  });
  async function onNewSwitch(fill) {
    const lab = await Lab.start(config.topology);
    try {
      const ms = await fill(lab);
      ok(Number(/flow_count=(\d+)/.exec(await lab.ovs("ofctl", "dump-aggregate", "s1", "table=1"))[1]) >= texts.length);
      return ms;
    } finally {
      await lab.stop();
    }
  }
  // The time that Open vSwitch takes to call is left out, but not the work that the controller does meanwhile.
  async function throughController(lab) {
    let controller;
    const reading = await timed(async () => {
      controller = await Controller.start(config);
      await until(() => controller.engine.fib.routes > 0 && !controller.engine.routes.hasChanges, 1);
    });
    const connected = once(controller, "event");
    const connecting = lab.connect({ host: "127.0.0.1", port: controller.openflowPort });
    await connected;
    const installing = await timed(() => until(() => controller.engine.isLoaded, 1));
    await connecting;
    await controller.stop();
    return reading + installing;
  }
  const throughOfctl = (lab) => timed(() => lab.ovs("ofctl", "--bundle", "add-flows", "s1", file));
  const pairs = await repeated(async () => [await onNewSwitch(throughController), await onNewSwitch(throughOfctl)]);
  reportRatio(`Install ${texts.length} flows on OVS, against ovs-ofctl --bundle`, pairs, { atMost: 1.25 });
}

/** From writing an UPDATE until the last switch has confirmed it, with a full table on Abilene and no window. */
export async function latency() {
  const values = {
    topology: "topologies/abilene.yaml",
    routes: mrtTable(),
    spread: 1,
    window: 0,
    log: "error",
    openflow: { listen: 0 },
  };
  const controller = await Controller.start(
    await configOf({ ...values, bgp: { ...BGP, listen: 0 }, timers: { sources: 1 } }),
  );
  const lab = await Lab.start(controller.topology);
  await lab.connect({ host: "127.0.0.1", port: controller.openflowPort });
  const socket = await session(controller.sources.bgpPort);
  await controller.confirmation(600_000);
  await sleep(10_000);
  const times = [];
  for (let index = 0; index < 1000; index++) {
    // Seattle and New York in turn, for 198.51.100.0/24, so that every switch has a flow to change.
    const attributes = [0x40, 1, 1, 0, 0x40, 2, 0, 0x40, 3, 4, 100, 64, index % 2 ? 1 : 11, 2];
    const update = encodeMessage(
      MESSAGE.update,
      Buffer.of(0, 0, 0, attributes.length, ...attributes, 24, 198, 51, 100),
    );
    times.push(
      await timed(async () => {
        socket.write(update);
        await once(controller, "event");
        await controller.confirmation(10_000);
      }),
    );
    await sleep(20);
  }
  report("BGP update to the last barrier reply on OVS, median ms", quantile(times));
  report("  99th percentile", quantile(times, 0.99));
  socket.destroy();
  await controller.stop();
  await lab.stop();
}
