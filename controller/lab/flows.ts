import { formatPrefix, parsePrefix } from "../ip/text.js";
import { PRIORITY, portOfGroup } from "../network/pipeline/numbering.js";
import { Pipeline } from "../network/pipeline/pipeline.js";
import type { Plan } from "../planning/plan.js";
import { grouped } from "../support/format.js";
import type { SwitchId } from "../topology/topology.js";
import { bridgeName } from "./blueprint.js";
import type { Lab, Outcome } from "./lab.js";

/** A switch's entries as `ovs-ofctl dump-flows` shows them, in the words of `plan --tables`. */
async function dumpEntries(lab: Lab, pipeline: Pipeline, sw: SwitchId): Promise<Map<string, string>> {
  const { switches, exits } = lab.topology;
  const byPort = new Map<number, string>();
  for (const [neighbour, wires] of pipeline.wires[sw])
    for (const { port } of wires) byPort.set(port, `via:${switches[neighbour].name}`);
  for (const exit of pipeline.outlets.exitsOf(sw))
    byPort.set(pipeline.outlets.numberOf(exit), `exit:${exits[exit].name}`);
  const actionsByCookie = pipeline.actionsByCookie(sw);

  function actionOf(cookie: string, actions: string): string | undefined {
    const [, group, output, outlet] = /group:(\d+)|output:(\d+)|^set_field:00:00:([\w:]+)->eth_dst/.exec(actions) ?? [];
    const number = group ? portOfGroup(Number(group)) : Number(output ?? `0x${outlet?.replaceAll(":", "")}`);
    if (byPort.has(number)) return byPort.get(number);
    // Which hosts, tunnel or exit of a shared port is meant shows only in the cookie; the packet checks and traces cover those.
    const named = actionsByCookie.get(BigInt(cookie));
    const isHandedOn =
      !outlet && /goto_table|CONTROLLER|output/.test(actions) && (named?.kind === "exit" || named?.kind === "tunnel");
    return isHandedOn ? `${named.kind}:${exits[named.exit].name}` : actions;
  }

  const { tables } = pipeline.abilities[sw];
  const routeTables = [tables.ipv4, tables.ipv6];
  const entries = new Map<string, string>();
  for (const line of (await lab.ovs("ofctl", "--no-stats", "--no-names", "dump-flows", bridgeName(sw))).split("\n")) {
    const [, cookie, table = 0, priority, family, match, actions] =
      /cookie=(\w+), (?:table=(\d+), )?(?:reset_counts )?priority=(\d+),(ip|ipv6)\b(\S*) actions=(.*)/.exec(line) ?? [];
    if (!cookie || !routeTables.includes(Number(table)) || Number(priority) >= PRIORITY.host) continue;
    const prefix = /(?:nw|ipv6)_dst=([^,]+)/.exec(match)?.[1] ?? (family === "ip" ? "0.0.0.0/0" : "::/0");
    entries.set(formatPrefix(parsePrefix(prefix)), actionOf(cookie, actions) ?? actions);
  }
  return entries;
}

export async function compareFlows(lab: Lab, plan: Plan): Promise<Outcome> {
  const pipeline = new Pipeline(lab.topology, plan.design);
  const name = "dump-flows against the plan";
  let total = 0;
  for (const [sw, table] of [...plan.tables()].entries()) {
    const installed = await dumpEntries(lab, pipeline, sw);
    for (const { prefix, action } of table.entries) {
      if (installed.get(prefix) !== action)
        return {
          name,
          ok: false,
          detail: `${table.switch} has ${installed.get(prefix) ?? "nothing"} for ${prefix}, not ${action}`,
        };
      installed.delete(prefix);
      total++;
    }
    const [extra] = installed.keys();
    if (extra) return { name, ok: false, detail: `${table.switch} has an entry for ${extra} that the plan lacks` };
  }
  return { name, ok: true, detail: `all ${grouped(total)} entries are equal` };
}
