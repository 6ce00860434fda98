import { expect, it, onTestFinished } from "vitest";
import { EmulatedSwitch, PROFILES } from "../../switch-driver/index.js";
import { addRoute } from "../support/messages.js";
import { daemon, eventually, freePort, MAIN, nsfib } from "../support/processes.js";

async function switchFor(options) {
  const [own, port] = [new EmulatedSwitch({ dpid: 7n, ports: [1, 2], reconnectMs: 50, ...options }), await freePort()];
  own.datapath.apply(addRoute("8.0.0.0/8"));
  own.start(port);
  onTestFinished(() => own.stop());
  return { own, flags: ["probe", "--listen", port] };
}

it("reports a switch's own account, and changes nothing", async () => {
  const { own, flags } = await switchFor({ profile: { ...PROFILES["other-tables"], lacks: ["mpls"] }, tableSize: 900 });
  const { status, stdout } = await nsfib(...flags);
  expect([status, own.changes]).toEqual([0, 0]);
  expect(stdout).toMatch(/ipv4 +10 +900\n.*MPLS +no\n.*Without MPLS, .*own account/s);
});

it("--measure finds what a switch hides, and leaves it as it was", async () => {
  const profile = { ...PROFILES["no-ttl"], account: "false" };
  const { own, flags } = await switchFor({ profile, tableSize: 700, hidesTableSize: true, rate: 1000 });
  const { lacks, measured } = JSON.parse((await nsfib(...flags, "--measure", "--json")).stdout);
  expect(lacks).toMatchObject([{ feature: "decrementTtl", cause: expect.stringContaining("BAD_ACTION") }]);
  expect(measured).toMatchObject({ table: 1, added: 699, others: 1, isFull: true });
  expect(measured.addsPerSecond).toSatisfy((rate) => rate > 0 && rate < 1100);
  expect([[...own.datapath.flows()], own.datapath.groups.size]).toEqual([[addRoute("8.0.0.0/8").flow], 0]);
});

it("removes its flows when it is interrupted", async () => {
  const { own, flags } = await switchFor({ rate: 2000 });
  const running = daemon(process.execPath, [MAIN, ...flags, "--measure"]);
  await eventually(() => expect(own.datapath.size).toBeGreaterThan(300));
  expect([await running.kill("SIGINT"), own.datapath.size]).toEqual([1, 1]);
});

it.each([
  [["--listen", "0", "--timeout", "0.2"], 1, /no switch has connected in 0.2 s/],
  [["--listen", "here"], 2, /--listen must be/],
  [["--listen", "0", "--cert", "x"], 2, /all of --cert, --key and --ca/],
  [["--most", "0"], 2, /--most must be/],
])("%j fails with %i", async (flags, status, message) => {
  expect(await nsfib("probe", ...flags)).toMatchObject({ status, stderr: expect.stringMatching(message) });
});

it("names a refused packet-out, and what the switch would not delete", async () => {
  const { own, flags } = await switchFor({});
  own.intercept = ({ type, command }) => (type === "packetOut" || command === "delete" ? "notPermitted" : undefined);
  const { status, stdout, stderr } = await nsfib(...flags, "--measure", "--most", 10);
  expect([status, stdout, stderr]).toEqual([
    1,
    expect.stringContaining("It refused PACKET_OUT"),
    expect.stringMatching(/would not delete 0 flows .* and 1 groups/),
  ]);
  expect(await nsfib(...flags)).toMatchObject({
    status: 0,
    stderr: expect.stringContaining("an earlier probe has left"),
  });
});
