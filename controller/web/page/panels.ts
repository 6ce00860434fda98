import type { DiscoveryView } from "../../core/found.js";
import type { LookupView, StatusView } from "../../core/views.js";
import { describeLacks } from "../../network/abilities/names.js";
import { sum } from "../../support/arrays.js";
import { grouped, percent, short } from "../../support/format.js";
import { byId, html, setChildren, setText } from "./dom.js";
import { counted } from "./words.js";

function showFigure(id: string, value: string, note: string): void {
  setText(byId(id), value);
  setText(byId(`${id}-note`), note);
}

export function showFigures({
  routes,
  held,
  switches,
  flowMods,
  unaggregatedFlowMods,
  pending,
  virtualPrefixes,
  worstDetour,
}: StatusView): void {
  const largest = Math.max(0, ...switches.map(({ entries }) => entries));
  const connected = switches.filter(({ state }) => state !== "down" && state !== "disconnected").length;
  const virtual =
    virtualPrefixes > 0 ? `; ${grouped(virtualPrefixes)} virtual prefixes, detour up to ${short(worstDetour)}` : "";
  showFigure("routes", grouped(routes), `${grouped(sum(held.map((own) => own.routes)))} held without an exit`);
  showFigure("largest", grouped(largest), `${percent(largest / Math.max(1, routes))} of the routes${virtual}`);
  const saved = unaggregatedFlowMods > 0 ? percent(1 - flowMods / unaggregatedFlowMods) : "–";
  showFigure("saved", saved, `${grouped(flowMods)} in place of ${grouped(unaggregatedFlowMods)}`);
  showFigure("connected", `${connected} of ${switches.length}`, `${grouped(pending)} changes rolling out`);
}

export function showOverflow(status: StatusView): void {
  const { bestExitShare, divertedShare, droppedShare, divertedRoutes, droppedRoutes } = status;
  byId("overflow").hidden = !divertedRoutes && !droppedRoutes;
  const dropped = droppedRoutes > 0 ? `${percent(droppedShare)} dropped` : "none dropped";
  showFigure("best", percent(bestExitShare), `for lack of room, ${percent(divertedShare)} diverted and ${dropped}`);
}

function showList(id: string, items: HTMLElement[], whenEmpty: string): void {
  setChildren(byId(id), items.length > 0 ? items : [html("li", "note", whenEmpty)]);
}

/** The newest come first, since only a few are in view. */
export function showAlarms({ alarms, held }: StatusView): void {
  const raised = alarms
    .toReversed()
    .map(({ kind, message, since }) =>
      html(
        "li",
        "",
        html("span", "pill bad", kind),
        html("span", "", message),
        html("span", "note", new Date(since).toLocaleTimeString()),
      ),
    );
  const holding = held
    .slice(0, 5)
    .map(({ reason, routes }) =>
      html("li", "", html("span", "pill warn", "held"), `${grouped(routes)} routes: ${reason}`),
    );
  byId("alarms").hidden = raised.length + holding.length === 0;
  byId("alarms").className = raised.length > 0 ? "bad" : "warn";
  showList("alarm-list", [...raised, ...holding], "None.");
}

export function showLacks({ switches }: StatusView): void {
  const items = describeLacks(switches).map(({ feature, switches: names, cost }) =>
    html("li", "", html("span", "pill warn", `no ${feature}`), html("span", "", `${names}: ${cost}.`)),
  );
  byId("lack-list").hidden = items.length === 0;
  showList("lack-list", items, "");
}

export function showMembers({ cluster }: StatusView): void {
  byId("members").hidden = !cluster;
  if (!cluster) return;
  const items = cluster.members.map(({ name, role, switches, entries }) =>
    html(
      "li",
      "",
      html("span", `pill ${role === "out of touch" ? "bad" : role === "leader" ? "good" : "busy"}`, role),
      html("span", "", `${name}: ${counted(switches.length, "switch")}, ${grouped(entries)} entries`),
      html("span", "note", switches.join(", ")),
    ),
  );
  setText(byId("members-note"), `as ${cluster.member} sees it${cluster.etcd ? "" : ", which cannot reach etcd"}`);
  showList("member-list", items, "");
}

export function showPeers({ peers }: StatusView): void {
  const items = peers.map(({ address, state, paths, lastError }) =>
    html(
      "li",
      "",
      html("span", `pill ${state === "established" ? "good" : "warn"}`, state),
      `${address}: ${grouped(paths)} paths`,
      html("span", "note", lastError ?? ""),
    ),
  );
  showList("peer-list", items, "None configured.");
}

const MOST_HOSTS_SHOWN = 200;

export function showHosts({ hosts }: DiscoveryView): void {
  const items = hosts
    .slice(0, MOST_HOSTS_SHOWN)
    .map(({ address, mac, switch: sw, port }) =>
      html("li", "", html("span", "", `${address} on ${sw}:${port}`), html("span", "note", mac)),
    );
  const more =
    hosts.length > items.length ? [html("li", "note", `and ${grouped(hosts.length - items.length)} more`)] : [];
  byId("hosts").hidden = false;
  showList("host-list", [...items, ...more], "None has spoken yet.");
}

export function showLookup({ address, route, outcome, exit, stretch, hops, searched, overflow }: LookupView): void {
  const fate = searched
    ? "goes to the controller, which looks for such a host"
    : outcome === "delivered"
      ? `leaves at ${exit}${stretch ? `, stretch ${short(stretch)}` : ""}`
      : outcome === "loops"
        ? "loops"
        : "is dropped";
  const row = (tag: "th" | "td", cells: string[]): HTMLElement =>
    html("tr", "", ...cells.map((cell) => html(tag, "", cell)));
  setChildren(byId("answer"), [
    html(
      "p",
      "",
      `${address} matches ${route ? route.prefix : "no route"} and ${fate}.${route?.held ? ` The route is held: ${route.held}.` : ""}${overflow ? ` ${overflow.reason}` : ""}`,
    ),
    html(
      "table",
      "",
      row("th", ["Switch", "Entry", "Action", "Allowed"]),
      ...hops.map((hop) =>
        row("td", [
          hop.switch,
          hop.entry ?? (hop.tunnelled ? "in a tunnel" : "table miss"),
          hop.action,
          hop.allowed.join(", "),
        ]),
      ),
    ),
  ]);
}
