import type { StatusView, TopologyView } from "../../core/views.js";
import { sum } from "../../support/arrays.js";
import { byId, setText } from "./dom.js";
import { counted } from "./words.js";

export function showPhase(text: string, tone: string): void {
  setText(byId("phase"), text);
  byId("phase").className = `pill ${tone}`;
  (document.querySelector("header") as HTMLElement).dataset.tone = tone;
}

/** The header is green only while there is nothing to see to. */
export function showHealth({ ready, phase, alarms, held, switches, notice }: StatusView): void {
  const links = alarms.filter(({ kind }) => kind === "link").length;
  const others = alarms.length - links;
  const routes = sum(held.map((own) => own.routes));
  // A switch that has just gone raises its alarm only once it is given up for dead.
  const away = ready ? switches.filter(({ state }) => state === "disconnected").length : 0;
  const troubles = [
    links > 0 && `${counted(links, "link")} down`,
    others > 0 && counted(others, links > 0 ? "other alarm" : "alarm"),
    away > 0 && `${counted(away, "switch")} disconnected`,
    routes > 0 && `${counted(routes, "route")} held`,
  ].filter((text) => text !== false);
  const isStuck = !ready && phase === "settled";
  const tone = isStuck || alarms.length > 0 ? "bad" : troubles.length > 0 ? "warn" : ready ? "good" : "busy";
  showPhase([ready ? "forwarding" : isStuck ? "not forwarding" : phase, ...troubles].join(", "), tone);
  byId("to-alarms").hidden = alarms.length + held.length === 0;
  byId("notice").hidden = !notice;
  setText(byId("notice"), notice ?? "");
}

/** A drain raises no alarm, and so is easily forgotten. */
export function showDrains({ switches }: StatusView, { links }: TopologyView): void {
  const [onLinks, onSwitches] = [links, switches].map((all) => all.filter(({ drained }) => drained).length);
  const drained = [onLinks > 0 && counted(onLinks, "link"), onSwitches > 0 && counted(onSwitches, "switch")];
  byId("drains").hidden = onLinks + onSwitches === 0;
  setText(byId("drains"), `${drained.filter(Boolean).join(" and ")} drained`);
}
