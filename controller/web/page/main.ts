import type { StreamMessage } from "../../api/stream.js";
import type { DiscoveryView } from "../../core/found.js";
import type { LookupView, StatusView, TopologyView } from "../../core/views.js";
import { ChangePanel, type SettingsView } from "./changes.js";
import { ChurnChart } from "./chart.js";
import { follow, get } from "./client.js";
import { byId, byName, html, setChildren, setOptions, setText } from "./dom.js";
import { showDrains, showHealth, showPhase } from "./header.js";
import { NetworkMap } from "./map.js";
import {
  showAlarms,
  showFigures,
  showHosts,
  showLacks,
  showLookup,
  showMembers,
  showOverflow,
  showPeers,
} from "./panels.js";
import { SwitchTable } from "./switches.js";
import { counted } from "./words.js";

/** Costs and drains change without an event, so the map is also fetched again after this many statistics. */
const MAP_LIFE = 10;

const seconds = (): number => performance.now() / 1000;
const address = byId<HTMLInputElement>("address");
const ingress = byId<HTMLSelectElement>("ingress");
const chart = new ChurnChart();
const table = new SwitchTable();
const map = new NetworkMap({
  switch(name) {
    ingress.value = name;
    if (address.value) void lookUp(address.value.trim());
  },
  link: (name) => changes.choose(name),
});
const changes = new ChangePanel({
  chosen: (link) => map.showChosen(link),
  applied() {
    chart.mark(seconds());
    refresh();
  },
});
let topology: TopologyView = { switches: [], links: [], exits: [] };
let status: StatusView | undefined;
let mapAge = 0;
let isRefreshing = false;
/** The address whose path is shown. It is looked up again with each status, so that the path follows changes. */
let followed: string | undefined;
let lookups = 0;

async function lookUp(wanted: string): Promise<void> {
  const turn = ++lookups;
  followed = undefined;
  const query = new URLSearchParams({ address: wanted, from: ingress.value });
  const found = await get<LookupView>(`v1/lookup?${query}`).catch((error: Error) => error);
  if (turn !== lookups) return;
  if (found instanceof Error) {
    setChildren(byId("answer"), [html("p", "bad", found.message)]);
    map.showPath([]);
  } else {
    followed = wanted;
    showLookup(found);
    map.showPath(found.hops.map((hop) => hop.switch));
  }
}

async function loadNetwork(): Promise<void> {
  mapAge = 0;
  topology = await get<TopologyView>("v1/topology");
  const { switches, links, exits } = topology;
  const names = switches.map(({ name }) => name).sort(byName);
  setOptions(
    ingress,
    names.map((name) => [name, name]),
  );
  ingress.disabled = byId<HTMLButtonElement>("look-up").disabled = names.length === 0;
  if (names.length === 0) {
    followed = undefined;
    setChildren(byId("answer"), []);
  }
  const counts = [counted(names.length, "switch"), counted(links.length, "link"), counted(exits.length, "exit")];
  setText(byId("census"), counts.join(", "));
  map.draw(topology);
  changes.showLinks(links);
  if (status) {
    map.showStates(status.switches);
    showDrains(status, topology);
  }
  if (status?.discovery) showHosts(await get<DiscoveryView>("v1/discovery"));
  changes.showSettings(await get<SettingsView>("v1/settings"));
}

/** Fetches the network at once or, if that is under way, again with the next status. */
function refresh(): void {
  mapAge = MAP_LIFE;
  if (isRefreshing) return;
  isRefreshing = true;
  // If this fails the stream is failing too, and reconnecting fetches the network again.
  void loadNetwork()
    .catch(() => {})
    .finally(() => {
      isRefreshing = false;
    });
}

function showStatus(latest: StatusView): void {
  if (latest.discovery?.hosts !== status?.discovery?.hosts) mapAge = MAP_LIFE;
  status = latest;
  document.querySelector("main")?.classList.remove("stale");
  for (const show of [showHealth, showFigures, showOverflow, showAlarms, showLacks, showMembers, showPeers])
    show(status);
  showDrains(status, topology);
  chart.add(status, seconds());
  table.update(status.switches, seconds());
  map.showStates(status.switches);
  changes.showStatus(status);
  if (followed !== undefined) void lookUp(followed);
  if (++mapAge >= MAP_LIFE) refresh();
}

function onMessage(message: StreamMessage): void {
  if (message.type === "status") showStatus(message.status);
  else if (message.type === "reconfigured" || message.type === "link") refresh();
  else if (message.type === "alarm" && message.alarm.kind === "exit") refresh();
}

byId("lookup").onsubmit = (event) => {
  event.preventDefault();
  void lookUp(address.value.trim());
};

void follow(loadNetwork, onMessage, () => {
  showPhase("reconnecting", "bad");
  document.querySelector("main")?.classList.add("stale");
});
