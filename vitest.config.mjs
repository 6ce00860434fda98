import { defineConfig } from "vitest/config";

const totals = {
  onTestRunEnd(modules) {
    const count = (state) => modules.flatMap((module) => [...module.children.allTests(state)]).length;
    console.log(`${count("passed")} passed, ${count("failed")} failed, ${count("skipped")} skipped`);
  },
};

const PING_COUNTERS = ["test/integration/{cluster,failover,failures,full-table,sflow,traffic,upgrade}.test.ts"];

function project(name, groupOrder, include, options) {
  return { test: { name, include, sequence: { groupOrder }, testTimeout: 300_000, hookTimeout: 300_000, ...options } };
}

export default defineConfig({
  test: {
    reporters: ["default", totals],
    projects: [
      project("offline", 0, ["test/{unit,property,data}/*.test.ts"], { maxWorkers: 2 }),
      // These mostly wait for real timers, so they keep clear of the heavy tests but not of one another.
      project("emulated", 1, ["test/emulated/*.test.ts"], { maxWorkers: 3 }),
      project("live", 2, ["test/{integration,browser}/*.test.ts"], { maxWorkers: 3, exclude: PING_COUNTERS }),
      // These count lost pings, so each has the machine to itself.
      project("alone", 3, PING_COUNTERS, { maxWorkers: 1 }),
    ],
  },
});
