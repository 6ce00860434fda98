/** A network's real flows with the backups that the controller would give it, and one route to each exit. */
import { NO_UPSTREAMS } from "../../controller/engine/backups.js";
import { rootOf } from "../../controller/fib/trie.js";
import { firstAddress } from "../../controller/ip/prefix.js";
import { parsePrefix } from "../../controller/ip/text.js";
import { ExitProtection } from "../../controller/network/forwarding/exit-protection.js";
import { FixturePlanner } from "../../controller/network/forwarding/fixture-planner.js";
import { FlowEncoder } from "../../controller/network/forwarding/flow-encoder.js";
import { Pipeline } from "../../controller/network/pipeline/pipeline.js";
import { designOf } from "../../controller/planning/design.js";
import { finish } from "../../controller/support/work.js";
import { Graph, plannedCosts } from "../../controller/topology/graph.js";
import { Contents, difference } from "../../switch-driver/difference.js";
import { Datapath } from "../../switch-driver/emulator/datapath.js";
import { ROOMY } from "../simulator/flows.js";

const prefixOf = (exit, family) => parsePrefix(family === 4 ? `20.${exit}.0.0/16` : `2a00:${exit}::/32`);
const macOf = (exit) => 0x0a0000000000 + exit;

export class ProtectedNetwork {
  /** The exits that the controller knows to have failed. */
  faults = [];

  constructor(topology, settings = {}) {
    const design = designOf(topology, settings);
    const pipeline = new Pipeline(topology, design);
    const fabric = {
      linkCost: plannedCosts(topology),
      neighbourMac: macOf,
      hostsAt: () => [],
      isServing: () => true,
      exitFault: (exit) => (this.faults.includes(exit) ? "has failed" : undefined),
    };
    const roomy = topology.switches.map((_, sw) => ({ ...ROOMY, sw }));
    const planner = new FixturePlanner(pipeline, roomy, fabric);
    const fixtures = { planner, makeIndirect: (exit) => pipeline.makeIndirect(exit), noteChange() {} };
    const protection = new ExitProtection(pipeline, fabric, fixtures, design.protectsExits);
    Object.assign(this, {
      topology,
      pipeline,
      fabric,
      planner,
      protection,
      graph: Graph.of(topology, fabric.linkCost),
    });
    finish(planner.findDetours(this.graph));
  }

  /** The switches as the controller leaves them when it knows this. */
  programmed(faults = [], upstreams = NO_UPSTREAMS) {
    this.faults = faults;
    this.protection.setUpstreams(upstreams);
    this.protection.update();
    return this.topology.switches.map((_, sw) => {
      const [datapath, encoder] = [new Datapath(), new FlowEncoder(this.pipeline, sw, this.fabric)];
      const entries = [...this.topology.exits.keys()].flatMap((exit) =>
        [4, 6].map((family) =>
          encoder.flowMod({ root: rootOf(family), prefix: prefixOf(exit, family), action: this.actionOf(sw, exit) }),
        ),
      );
      for (const change of [...difference(this.planner.plan(sw).contents, new Contents()).stages.flat(), ...entries]) {
        const fault = datapath.apply(change);
        if (fault) throw new Error(`a switch refuses a ${change.type} with ${fault}`);
      }
      return datapath;
    });
  }

  actionOf(sw, exit) {
    const to = this.topology.exits[exit].switch;
    if (sw === to) return { kind: "exit", exit };
    const distances = this.graph.distancesTo(to);
    return { kind: "via", switch: [...this.pipeline.wires[sw].keys()].find((next) => distances[next] < distances[sw]) };
  }

  /** The exit whose neighbour gets a packet that came in at some place for another exit, or "lost" or "loops". */
  send(datapaths, from, to, family, withoutCarrier = []) {
    const { exits, links } = this.topology;
    let packet = {
      inPort: from.port,
      vlanId: from.vlan ? 0x1000 + from.vlan : 0,
      ethSrc: 0x0c0000000001,
      ethDst: this.pipeline.mac(from.switch),
      ethType: family === 4 ? 0x800 : 0x86dd,
      ipDst: firstAddress(prefixOf(to, family)),
    };
    for (let sw = from.switch, hops = 0; hops < 64; hops++) {
      const isAt = (port) => (end) => end.switch === sw && end.port === port;
      const isUp = (port) => !withoutCarrier.map((exit) => exits[exit]).some(isAt(port));
      const out = datapaths[sw].forward(packet, isUp);
      if (!out || !isUp(out.port)) return "lost";
      const far = links.find((ends) => ends.some(isAt(out.port)))?.find((end) => end.switch !== sw);
      if (!far) {
        const { vlanId, ethSrc, ethDst } = out.packet;
        const exit = exits.findIndex((own) => isAt(out.port)(own) && (own.vlan ?? 0) === (vlanId & 0xfff));
        return ethDst === macOf(exit) && ethSrc === this.pipeline.mac(sw) ? exit : "misaddressed";
      }
      [sw, packet] = [far.switch, { ...out.packet, inPort: far.port }];
    }
    return "loops";
  }
}
