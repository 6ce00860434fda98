import { spawnSync } from "node:child_process";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, it, onTestFinished } from "vitest";
import { parse } from "yaml";
import { startApi } from "../../controller/api/server.js";
import { Emulation } from "../support/emulation.js";
import { describeWith, ROOT, scratch } from "../support/machine.js";
import { output } from "../support/processes.js";

const files = scratch();
const read = (path) => readFileSync(join(ROOT, path), "utf8");
const promtool = (...args) => output("promtool", args, { cwd: ROOT });
const [{ rules: RULES }] = parse(read("deploy/alerts.yml")).groups;
const DASHBOARD = JSON.parse(read("deploy/grafana.json"));
const TARGETS = DASHBOARD.panels.flatMap(({ targets }) => targets);
const VARIABLES = { $instance: "127.0.0.1:8080", $__rate_interval: "1m", $__range: "1h" };

/** What is left of a query without its labels, ranges, functions and operators. */
function metricsIn(query) {
  const bare = query.replace(/\{[^}]*\}|\[[^\]]*\]|\w+\(|\b(and|or|unless)\b/g, " ");
  return bare.match(/\b[a-z_]\w*/gi);
}

describeWith(["promtool"], "monitoring", () => {
  it("the alert rules are well formed, and each fires when it should and only then", async () => {
    await promtool("check", "config", "deploy/prometheus.yml");
    expect(await promtool("check", "rules", "deploy/alerts.yml")).toContain(`${RULES.length} rules found`);
    const cases = "test/integration/alerts.test.yml";
    await promtool("test", "rules", cases);
    const tested = parse(read(cases)).tests.map((own) => own.alert_rule_test[0].alertname);
    expect(new Set(tested)).toEqual(new Set(RULES.map(({ alert }) => alert)));
  });

  it("every query of the Grafana dashboard parses", async () => {
    const rules = TARGETS.map(({ expr }, index) => ({
      record: `query${index}`,
      expr: expr.replace(/\$\w+/g, (name) => VARIABLES[name] ?? expect.unreachable(name)),
    }));
    const path = files.write(JSON.stringify({ groups: [{ name: "grafana", rules }] }));
    expect(await promtool("check", "rules", path)).toContain(`${TARGETS.length} rules found`);
  });

  it("a live controller's metrics pass the lint, and hold all that the rules and the dashboard name", async () => {
    const bgp = { as: 1, routerId: "10.0.0.1", listen: 0, peers: [{ address: "127.0.0.2" }] };
    const lab = await Emulation.settled({ bgp, fpm: { listen: 0 }, capacity: 1000, timers: { sources: 0.1 } });
    const api = await startApi(lab.controller);
    onTestFinished(() => api.close());
    for (const link of [0, 1]) lab.network.setLink(link, false);
    await expect
      .poll(() => lab.status.alarms.filter(({ kind }) => kind === "link"), { timeout: 30_000 })
      .toHaveLength(2);
    const text = await (await fetch(`${api.url}/metrics`)).text();
    expect(spawnSync("promtool", ["check", "metrics"], { input: text, encoding: "utf8" })).toMatchObject({
      status: 0,
      stderr: "",
    });
    expect(text).toContain('\nnsfib_alarms_of_kind{kind="link"} 2\n');
    expect(text).toMatch(/^nodejs_active_handles_total \d/m);

    const [, variable] = /^label_values\((\w+), instance\)$/.exec(DASHBOARD.templating.list[1].query);
    const uses = [
      { expr: variable, words: "" },
      ...TARGETS.map(({ expr, legendFormat }) => ({ expr, words: legendFormat })),
      ...RULES.map(({ expr, annotations }) => ({ expr, words: annotations.summary })),
    ];
    for (const { expr, words } of uses) {
      const labels = [...words.matchAll(/\{\{(?: \$labels\.)?(\w+)/g)].map(([, label]) => `\\{${label}=`);
      // Prometheus itself makes `up`.
      for (const name of metricsIn(expr).filter((own) => own !== "up"))
        expect(new RegExp(`^${name}${labels[0] ?? "[ {]"}`, "m").test(text), `${name} in ${expr}`).toBe(true);
    }
  });
});
