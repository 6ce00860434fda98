import { setTimeout as sleep } from "node:timers/promises";
import type { Prefix } from "../../ip/prefix.js";
import { messageOf } from "../../support/errors.js";
import { entriesFor } from "../lookup.js";
import { inspectSwitches } from "../verify-live.js";
import { confirmedHere } from "../waiting.js";
import { Unavailable } from "./etcd.js";
import type { Member } from "./member.js";
import type { Answer, Ask, Questions } from "./protocol.js";

type Answerers = { [Name in keyof Questions]: (question: Questions[Name][0]) => Promise<Questions[Name][1]> };

interface Awaited {
  readonly to: string;
  settle(answer: Pick<Answer, "answer" | "error">): void;
}

/** The pause before the next leader is asked, and the time that an answer gets to travel. */
const [RETRY_MS, TRAVEL_MS] = [20, 250];
/** A longer list would stall both members while it is written and read. */
const PREFIXES_AT_ONCE = 8192;

/** The questions that members ask one another. Whoever answers has first read all of the store that the asker has. */
export class Inquiries {
  readonly answerers: Answerers = {
    confirmation: ({ timeoutMs, prefixes }) => this.confirmAsLeader(timeoutMs, prefixes),
    entries: async (address) => entriesFor(this.member.controller.engine, address),
    inspection: () => inspectSwitches(this.member.controller),
    // The API puts its own here.
    request: () => Promise.reject(new Unavailable("that member serves no API")),
  };
  private readonly awaited = new Map<number, Awaited>();
  private asked = 0;

  constructor(private readonly member: Member) {}

  ask<Name extends keyof Questions>(to: string, name: Name, question: Questions[Name][0]): Promise<Questions[Name][1]> {
    const { id: from, store, role } = this.member;
    if (to === from) return this.answerers[name](question);
    const id = ++this.asked;
    return new Promise((resolve, reject) => {
      const settle: Awaited["settle"] = ({ answer, error }) => {
        this.awaited.delete(id);
        if (error === undefined) resolve(answer as Questions[Name][1]);
        else reject(new Unavailable(error));
      };
      this.awaited.set(id, { to, settle });
      if (!role?.send({ type: "ask", id, from, to, sequence: store.sequence, name, question }))
        settle({ error: "the member that knows this cannot be reached; try again" });
    });
  }

  /** Asks every other member that owns a switch. */
  askOwners<Name extends keyof Questions>(name: Name, question: Questions[Name][0]): Promise<Questions[Name][1][]> {
    return Promise.all(this.member.mastership.otherOwners.map((owner) => this.ask(owner, name, question)));
  }

  /** Resolves with whether the switches confirmed some prefixes, or else everything, in time. */
  async confirmation(timeoutMs: number, prefixes: readonly Prefix[] | undefined): Promise<boolean> {
    const deadline = performance.now() + timeoutMs;
    for (let first = 0; first === 0 || first < (prefixes?.length ?? 0); first += PREFIXES_AT_ONCE)
      if (!(await this.askLeaders(deadline, prefixes?.slice(first, first + PREFIXES_AT_ONCE)))) return false;
    return true;
  }

  async hear(message: Ask | Answer): Promise<void> {
    if (message.type === "answer") return this.awaited.get(message.id)?.settle(message);
    const { id, from, to, sequence, name, question } = message;
    const outcome = await this.member.store
      .reach(sequence)
      .then((): Promise<unknown> => this.answerers[name](question as never))
      .then(
        (answer) => ({ answer }),
        (error) => ({ error: messageOf(error) }),
      );
    this.member.role?.send({ type: "answer", id, from: to, to: from, ...outcome });
  }

  /** Gives up on the answers of some members. */
  abandon(isGone: (member: string) => boolean): void {
    for (const { to, settle } of this.awaited.values())
      if (isGone(to)) settle({ error: "the member that was asked has gone; try again" });
  }

  /** Asks the leader, and the next one if that goes meanwhile. */
  private async askLeaders(deadline: number, prefixes: readonly Prefix[] | undefined): Promise<boolean> {
    for (let left = deadline - performance.now(); left >= 0; left = deadline - performance.now()) {
      const asking = this.ask(this.member.role?.leader ?? "", "confirmation", { timeoutMs: left, prefixes });
      // A leader that is frozen neither answers nor hangs up.
      const waiting = new AbortController();
      const tooLate = sleep(left + TRAVEL_MS, false, { signal: waiting.signal });
      const answer = await Promise.race([asking, tooLate]).catch(() => sleep(RETRY_MS));
      waiting.abort();
      if (typeof answer === "boolean") return answer;
    }
    return false;
  }

  private async confirmAsLeader(timeoutMs: number, prefixes: readonly Prefix[] | undefined): Promise<boolean> {
    const { controller, role } = this.member;
    const isDeposed = (): boolean => this.member.role !== role || !this.member.isLeader;
    const isConfirmed = !isDeposed() && (await confirmedHere(controller, timeoutMs, prefixes, isDeposed));
    if (isDeposed()) throw new Unavailable("the leader has changed");
    return isConfirmed;
  }
}
