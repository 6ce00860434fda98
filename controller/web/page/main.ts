import type { StreamMessage } from "../../api/stream.js";
import type { LookupView, StatusView, TopologyView } from "../../core/views.js";
import { ChurnChart } from "./chart.js";
import { follow, get } from "./client.js";
import { byId, html, setText } from "./dom.js";
import { NetworkMap } from "./map.js";
import { showAlarms, showFigures, showLacks, showLookup, showPeers, showPhase } from "./panels.js";
import { SwitchTable } from "./switches.js";

/** Costs and drains change without an event, so the map is also fetched again after this many statistics. */
const MAP_LIFE = 10;

const address = byId<HTMLInputElement>("address");
const ingress = byId<HTMLSelectElement>("ingress");
const chart = new ChurnChart();
const table = new SwitchTable();
const map = new NetworkMap((name) => {
  ingress.value = name;
  if (address.value) void lookUp();
});
let mapAge = 0;

async function lookUp(): Promise<void> {
  try {
    const found = await get<LookupView>(
      `v1/lookup?${new URLSearchParams({ address: address.value.trim(), from: ingress.value })}`,
    );
    showLookup(found);
    map.showPath(found.hops.map((hop) => hop.switch));
  } catch (error) {
    byId("answer").replaceChildren(html("p", "bad", (error as Error).message.replace(/^querystring\/\w+ /, "")));
    map.showPath([]);
  }
}

async function loadTopology(): Promise<void> {
  mapAge = 0;
  const topology = await get<TopologyView>("v1/topology");
  const names = topology.switches.map(({ name }) => name).sort();
  if (names.join("") !== ingress.textContent) ingress.replaceChildren(...names.map((name) => new Option(name, name)));
  map.draw(topology);
}

function showStatus(status: StatusView): void {
  const now = performance.now() / 1000;
  document.querySelector("main")?.classList.remove("stale");
  if (status.ready) showPhase("forwarding", "good");
  else if (status.phase === "settled") showPhase("not forwarding", "bad");
  else showPhase(status.phase, "busy");
  setText(byId("notice"), status.notice ?? "");
  for (const show of [showFigures, showAlarms, showLacks, showPeers]) show(status);
  chart.add(status, now);
  table.update(status.switches, now);
  map.showStates(status.switches);
  // If this fails the stream is failing too, and reconnecting fetches the map again.
  if (++mapAge >= MAP_LIFE) loadTopology().catch(() => {});
}

function onMessage(message: StreamMessage): void {
  if (message.type === "status") showStatus(message.status);
  else if (message.type === "link" || message.type === "reconfigured") mapAge = MAP_LIFE;
}

byId("lookup").onsubmit = (event) => {
  event.preventDefault();
  void lookUp();
};

void follow(loadTopology, onMessage, () => {
  showPhase("reconnecting", "bad");
  document.querySelector("main")?.classList.add("stale");
});
