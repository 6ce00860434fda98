import type { LinkView, StatusView } from "../../core/views.js";
import type { DEFAULT_MAX_STRETCH, Settings } from "../../planning/settings.js";
import { grouped } from "../../support/format.js";
import { byId, byName, setOptions, setText } from "./dom.js";
import { type Applied, type Change, previewAndApply } from "./preview.js";
import { counted } from "./words.js";

export type SettingsView = Readonly<Record<"effective" | "overrides", Settings>>;

/** Importing the value would bundle the schemas with the page. Its type keeps the two the same. */
const USUAL_STRETCH: typeof DEFAULT_MAX_STRETCH = 1.25;

type Key = "capacity" | "maxStretch";

/** The form of a field's value, and what to say of a value that has another. */
const FIELDS = {
  capacity: {
    id: "capacity",
    name: "capacity",
    form: /^[1-9](\d{0,8}|\d{0,2}([, ]\d{3}){1,2})$/,
    number: (text: string) => Number(text.replace(/\D/g, "")),
    fault: "The capacity must be a whole number of slots, or none.",
  },
  maxStretch: {
    id: "stretch",
    name: "stretch bound",
    form: /^[1-9]\d{0,5}([.,]\d+)?$/,
    number: (text: string) => Number(text.replace(",", ".")),
    fault: "The stretch bound must be a number from 1 up, or none.",
  },
};
const KEYS = Object.keys(FIELDS) as Key[];
const inputOf = (key: Key): HTMLInputElement => byId(FIELDS[key].id);

/** A capacity by family has no form in the field, and shows as its placeholder. */
function textOf(value: Settings[Key]): string {
  return value === undefined || typeof value === "object" ? "" : String(value);
}

/** The controls for links and settings, and what has happened since the last of them was used. */
export class ChangePanel {
  private readonly list = byId<HTMLSelectElement>("link");
  private links = new Map<string, LinkView & { title: string }>();
  private effective: Settings = {};
  private overridden: string[] = [];
  private last: Applied | undefined;

  constructor(private readonly on: { chosen(link: string): void; applied(): void }) {
    this.list.onchange = () => this.choose(this.list.value);
    byId("fail").onclick = () => this.toggle("failed", "Fail", "Restore");
    byId("drain").onclick = () => this.toggle("drained", "Drain", "Undrain");
    byId("settings").onsubmit = (event) => {
      event.preventDefault();
      this.trySettings();
    };
    byId("reset").onclick = () =>
      this.propose({
        title: `Go back to the configured ${this.overridden.join(", ")}`,
        proposal: { restoreSettings: true },
        request: ["DELETE", "v1/settings"],
      });
  }

  choose(link: string): void {
    this.list.value = link;
    this.showButtons();
    this.on.chosen(link);
  }

  showLinks(links: readonly LinkView[]): void {
    const pairs = links.map(({ from, to }) => [from, to].sort(byName).join(" – "));
    const isParallel = (pair: string): boolean => pairs.indexOf(pair) !== pairs.lastIndexOf(pair);
    const titled = links
      .map((link, index) => ({ ...link, title: isParallel(pairs[index]) ? link.name : pairs[index] }))
      .sort((a, b) => byName(a.title, b.title));
    this.links = new Map(titled.map((link) => [link.name, link]));
    const options = titled.map(({ name, title, state, drained }) => {
      const remarks = [state !== "up" && state, drained && "drained"].filter(Boolean).join(", ");
      return [name, remarks ? `${title} (${remarks})` : title] as const;
    });
    setOptions(this.list, options.length > 0 ? options : [["", "no links"]]);
    this.showButtons();
  }

  /** A field that the viewer has edited keeps what was typed. */
  showSettings({ effective, overrides }: SettingsView): void {
    for (const key of KEYS)
      if (inputOf(key).value === textOf(this.effective[key])) inputOf(key).value = textOf(effective[key]);
    this.effective = effective;
    inputOf("capacity").placeholder = typeof effective.capacity === "object" ? "by family" : "none";
    inputOf("maxStretch").placeholder = String(USUAL_STRETCH);
    this.overridden = Object.keys(overrides);
    byId<HTMLButtonElement>("reset").disabled = this.overridden.length === 0;
  }

  showStatus(status: StatusView): void {
    if (this.last && this.last.before.startedAt !== status.startedAt) {
      this.last = undefined;
      this.say("");
    }
    setText(byId("response"), this.last ? describeResponse(this.last, status) : "");
  }

  private showButtons(): void {
    const link = this.links.get(this.list.value);
    this.list.disabled = byId<HTMLButtonElement>("drain").disabled = !link;
    byId("fail").hidden = link?.failed === undefined;
    setText(byId("fail"), link?.failed ? "Restore" : "Fail");
    setText(byId("drain"), link?.drained ? "Undrain" : "Drain");
  }

  private toggle(key: "failed" | "drained", set: string, clear: string): void {
    const link = this.links.get(this.list.value);
    if (!link) return;
    const body = { [key]: !link[key] };
    this.choose(link.name);
    void this.propose({
      title: `${link[key] ? clear : set} ${link.title}`,
      proposal: { links: { [link.name]: body } },
      request: ["PATCH", `v1/links/${encodeURIComponent(link.name)}`, body],
    });
  }

  /** Only what differs is sent, since a stretch bound that is set at all rules out virtual aggregation. */
  private trySettings(): void {
    const settings: Partial<Record<Key, number | "none">> = {};
    for (const key of KEYS) {
      const { form, number, fault } = FIELDS[key];
      const text = inputOf(key).value.trim().toLowerCase();
      const isValid = text === "" || text === "none" || form.test(text);
      inputOf(key).ariaInvalid = String(!isValid);
      if (!isValid) {
        inputOf(key).focus();
        this.say(fault, "bad");
        return;
      }
      const value = text === "none" ? text : number(text);
      if (text !== "" && value !== this.effective[key]) settings[key] = value;
    }
    const parts = KEYS.filter((key) => key in settings).map(
      (key) => `the ${FIELDS[key].name} to ${settings[key]?.toLocaleString("en-US")}`,
    );
    if (parts.length === 0) {
      this.say("Type another capacity or stretch bound, or none for no limit.", "warn");
      return;
    }
    const { maxStretch, maxDetour } = { ...this.effective, ...settings };
    const forbidsDetours = typeof maxStretch === "number" && maxDetour === undefined;
    void this.propose({
      title: `Set ${parts.join(" and ")}`,
      proposal: { settings },
      request: ["PATCH", "v1/settings", settings],
      hint: forbidsDetours ? "A stretch bound of none would allow virtual aggregation." : "",
    });
  }

  private async propose(change: Change): Promise<void> {
    if (byId("outcome").className !== "") this.say("");
    const applied = await previewAndApply(change);
    if (!applied) return;
    this.last = applied;
    this.say(`Applied: ${change.title}.`);
    if (change.request[1] === "v1/settings") for (const key of KEYS) inputOf(key).value = textOf(this.effective[key]);
    this.on.applied();
  }

  private say(text: string, tone = ""): void {
    setText(byId("outcome"), text);
    byId("outcome").className = tone;
  }
}

function describeResponse({ before, forecast }: Applied, now: StatusView): string {
  const [ours, plain] = (["flowMods", "unaggregatedFlowMods"] as const).map((key) => now[key] - before[key]);
  const sent = `${counted(ours, "flow-mod")}, route changes included (dry run ${grouped(forecast.flowMods)}, plain tables ${grouped(plain)})`;
  return `Since then: ${sent}. Entries went from ${grouped(before.entries)} to ${grouped(now.entries)}.`;
}
