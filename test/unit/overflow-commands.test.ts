import { readFileSync } from "node:fs";
import { expect, it } from "vitest";
import { scratch } from "../support/machine.js";
import { nsfib, nsfibJson } from "../support/processes.js";
import { edgeYaml, Paths } from "../support/upstreams.js";

const { write, path } = scratch();
const [withRoles, withoutRoles] = [{}, { roles: {} }].map((options) => write(edgeYaml(options)));
/** Both transits have every route but the peer's, and only `a` has a cover for those. */
const paths = Paths.scattered(600, (index) =>
  index % 3 === 0 ? { peer: 1 } : { a: index % 3, b: 3 - (index % 3) },
).set("20.0.0.0/14", { a: 1 });
const flags = (topology, capacity = 100) => [
  "--topology",
  topology,
  "--routes",
  write(paths.text),
  "--capacity",
  capacity,
];

it("without roles, plan fails and says what a controller would give up, and what roles would save", async () => {
  const { status, stdout } = await nsfib("plan", ...flags(withoutRoles), "--json");
  const { fits, bestExitShare, forecasts, switches } = JSON.parse(stdout);
  expect([status, fits, bestExitShare, switches[0].over > 300]).toEqual([1, false, forecasts[0].bestExitShare, true]);
  expect(forecasts).toMatchObject([
    {
      fits: false,
      droppedRoutes: expect.toSatisfy((count) => count > 100),
      divertedRoutes: expect.toSatisfy((count) => count > 30),
    },
    { change: "with role: transit for a, b; role: peer for peer, customer", droppedRoutes: expect.any(Number) },
    { change: "with those roles and unrouted: transit", fits: true, droppedRoutes: 0 },
  ]);
  expect((await nsfib("plan", ...flags(withoutRoles))).stdout).toMatch(
    /as it is .*%.*routes.* no\n.*\n.*unrouted: transit .* yes\n/,
  );
});

it("a capacity that the fixed flows fill is said to drop everything", async () => {
  const { stdout } = await nsfib("plan", ...flags(withRoles, 5), "--json");
  expect(JSON.parse(stdout).forecasts[0]).toMatchObject({ fits: false, droppedShare: 1 });
});

it("with roles it fits, and verify accepts its tables but not an exit that has no route", async () => {
  const tables = path();
  const own = [...flags(withRoles), "--unrouted", "transit", "--tables", tables];
  expect((await nsfib("plan", ...own)).stdout).toMatch(
    /To fit, \d+\.\d% of the traffic leaves by its best exit.* nothing is dropped/,
  );
  expect(await nsfibJson("verify", ...own)).toMatchObject({
    ok: true,
    diverted: expect.toSatisfy((count) => count > 100),
  });
  const text = readFileSync(tables, "utf8").replace(/^s1\t20\.3\.(0|1)\.0\/24\t.*\n/gm, "");
  for (const [line, fault] of [
    ["20.3.0.0/24\texit:b", /20.3.0.0\/24 leaves by the wrong exit/],
    ["30.0.0.0/8\texit:peer", /30.0.0.0\/8 should be dropped/],
  ]) {
    own[own.length - 1] = write(`${text}s1\t${line}\n`);
    expect(await nsfib("verify", ...own)).toMatchObject({ status: 1, stdout: expect.stringMatching(fault) });
  }
});

it("with roles and too little room to deliver, it fails and names a capacity that does", async () => {
  const routes = ["--routes", write(Paths.scattered(200, () => ({ customer: 1 })).text.replaceAll("|20.", "|30."))];
  const { status, stderr } = await nsfib("plan", ...flags(withRoles), ...routes);
  const capacity = Number(/a capacity of (\d+)/.exec(stderr)[1]);
  expect([status, capacity < 600]).toEqual([1, true]);
  expect(await nsfibJson("plan", ...flags(withRoles, capacity), ...routes)).toMatchObject({
    fits: true,
    droppedRoutes: 0,
  });
});

it.each([
  [[...flags(withoutRoles), "--unrouted", "transit"], /unrouted: transit needs an exit with role: transit/],
  [
    flags(write("switches: [s1]\nexits:\n  - { name: a, switch: s1, role: customer }\n", "t.yaml")),
    /t.yaml:3: .*must be transit or peer/,
  ],
])("refuses %#", async (own, cause) => {
  expect(await nsfib("plan", ...own)).toMatchObject({ status: 2, stderr: expect.stringMatching(cause) });
});

it("topology --yaml keeps the roles", async () => {
  expect((await nsfib("topology", withRoles, "--yaml")).stdout.match(/role: \w+/g)).toEqual([
    "role: transit",
    "role: transit",
    "role: peer",
  ]);
});
