import type { DryRunView, StatusView } from "../../core/views.js";
import { grouped, percent } from "../../support/format.js";
import { call, get, Refusal } from "./client.js";
import { byId, html, setText } from "./dom.js";
import { counted, listed } from "./words.js";

/** Something that the viewer may do to the network. */
export interface Change {
  /** As an order, such as "Drain a – b". */
  readonly title: string;
  /** The body of its dry run, and the request that makes it. */
  readonly proposal: object;
  readonly request: readonly [method: string, path: string, body?: object];
  /** What may help if the tables would not fit. */
  readonly hint?: string;
}

/** A change that was made: its dry run, and the state just before it. */
export interface Applied {
  readonly forecast: DryRunView;
  readonly before: StatusView;
}

const MOST_ROWS = 5;
const RETRY_MS = 500;

/** The controller makes one dry run at a time, and one that was cancelled here still runs to its end there. */
async function dryRun({ proposal }: Change, signal: AbortSignal): Promise<DryRunView> {
  for (;;) {
    try {
      return await call<DryRunView>("POST", "v1/dry-run", proposal, signal);
    } catch (error) {
      if (!(error instanceof Refusal && error.status === 429)) throw error;
      await new Promise((resolve) => setTimeout(resolve, RETRY_MS));
    }
  }
}

function warningsOf({ switches, bestExitShareBefore, bestExitShare }: DryRunView, hint = ""): HTMLElement[] {
  const over = switches.filter((own) => own.overCapacity).map(({ name }) => name);
  const passing = switches.filter((own) => own.sheds && !own.overCapacity).map(({ name }) => name);
  return [
    over.length > 0 &&
      html("p", "bad", `Traffic would be dropped, since the table would not fit on ${listed(over)}. ${hint}`),
    percent(bestExitShare) !== percent(bestExitShareBefore) &&
      html(
        "p",
        "warn",
        `The share that leaves by its best exit goes from ${percent(bestExitShareBefore)} to ${percent(bestExitShare)}.`,
      ),
    passing.length > 0 && html("p", "warn", `Some traffic would be dropped until room is made on ${listed(passing)}.`),
  ].filter((warning) => warning !== false);
}

function describe(forecast: DryRunView): HTMLElement[] {
  const { switches, flowMods, entriesBefore, entriesAfter, laterFlowMods, laterEntries } = forecast;
  const touched = switches.filter((own) => own.flowMods > 0).sort((a, b) => b.flowMods - a.flowMods);
  const row = (tag: "th" | "td", name: string, ...figures: string[]): HTMLElement =>
    html("tr", "", html(tag, "", name), ...figures.map((figure) => html(tag, "number", figure)));
  const rows = touched
    .slice(0, MOST_ROWS)
    .map((own) => row("td", own.name, ...[own.flowMods, own.entriesBefore, own.entriesAfter].map(grouped)));
  const cost = `${counted(flowMods, "flow-mod")} to ${touched.length} of ${counted(switches.length, "switch")}.`;
  const sizes = ` Entries go from ${grouped(entriesBefore)} to ${grouped(entriesAfter)}.`;
  const tidying = `Once the routes are quiet, ${grouped(laterFlowMods)} more tidy the tables to ${grouped(laterEntries)} entries.`;
  return [
    html("p", "", html("strong", "", cost), sizes),
    laterFlowMods > 0 && html("p", "", tidying),
    rows.length > 0 && html("table", "", row("th", "Sent most", "Flow-mods", "Entries", "After"), ...rows),
  ].filter((part) => part !== false);
}

/** Shows a change's dry run, and makes the change only if the viewer then says so. */
export function previewAndApply(change: Change): Promise<Applied | undefined> {
  const dialog = byId<HTMLDialogElement>("preview");
  const [apply, cancel] = ["apply", "cancel"].map((id) => byId<HTMLButtonElement>(id));
  const closed = new AbortController();
  const show = (...parts: HTMLElement[]): void => {
    if (!closed.signal.aborted) byId("forecast").replaceChildren(...parts);
  };
  const showError = (error: Error): void => show(html("p", "bad", error.message));
  let applied: Promise<Applied | undefined> | undefined;

  async function make(forecast: DryRunView): Promise<Applied> {
    const before = await get<StatusView>("v1/status");
    await call(...change.request);
    if (!closed.signal.aborted) dialog.close();
    return { forecast, before };
  }

  function offer(forecast: DryRunView): void {
    if (closed.signal.aborted) return;
    const warnings = warningsOf(forecast, change.hint);
    show(...warnings, ...describe(forecast), html("p", "note", "This is a dry run. Nothing has changed yet."));
    if (warnings.length > 0) setText(apply, "Apply anyway");
    apply.disabled = false;
    apply.onclick = () => {
      apply.disabled = true;
      cancel.focus();
      // It is too late to cancel.
      setText(cancel, "Close");
      applied = make(forecast).catch((error) => void showError(error));
    };
  }

  setText(byId("preview-title"), change.title);
  setText(apply, "Apply");
  setText(cancel, "Cancel");
  apply.disabled = true;
  cancel.onclick = () => dialog.close();
  show(html("p", "note", "Trying it on a copy of the tables…"));
  dialog.showModal();
  dryRun(change, closed.signal).then(offer, showError);
  return new Promise((resolve) => {
    dialog.onclose = () => {
      closed.abort();
      resolve(applied);
    };
  });
}
