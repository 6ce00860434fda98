import { messageOf } from "../../support/errors.js";
import { Unavailable } from "./etcd.js";
import type { Answer, Ask, Questions } from "./protocol.js";

export type Answerers = { [Name in keyof Questions]: (question: Questions[Name][0]) => Promise<Questions[Name][1]> };

interface Awaited {
  readonly to: string;
  settle(answer: Pick<Answer, "answer" | "error">): void;
}

/** The questions that members ask one another. Whoever answers has first read all of the store that the asker has. */
export class Inquiries {
  private readonly awaited = new Map<number, Awaited>();
  private asked = 0;

  constructor(
    private readonly self: string,
    private readonly store: { readonly sequence: number; reach(sequence: number): Promise<void> },
    /** Returns whether there is a way to that member. */
    private readonly send: (message: Ask | Answer) => boolean,
    private readonly answerers: Answerers,
  ) {}

  ask<Name extends keyof Questions>(to: string, name: Name, question: Questions[Name][0]): Promise<Questions[Name][1]> {
    if (to === this.self) return this.answerers[name](question);
    const id = ++this.asked;
    return new Promise((resolve, reject) => {
      const settle: Awaited["settle"] = ({ answer, error }) => {
        this.awaited.delete(id);
        if (error === undefined) resolve(answer as Questions[Name][1]);
        else reject(new Unavailable(error));
      };
      this.awaited.set(id, { to, settle });
      if (!this.send({ type: "ask", id, from: this.self, to, sequence: this.store.sequence, name, question }))
        settle({ error: "the member that knows this cannot be reached; try again" });
    });
  }

  async hear(message: Ask | Answer): Promise<void> {
    if (message.type === "answer") return this.awaited.get(message.id)?.settle(message);
    const { id, from, sequence, name, question } = message;
    const outcome = await this.store
      .reach(sequence)
      .then((): Promise<unknown> => this.answerers[name](question as never))
      .then(
        (answer) => ({ answer }),
        (error) => ({ error: messageOf(error) }),
      );
    this.send({ type: "answer", id, from: this.self, to: from, ...outcome });
  }

  /** Gives up on the answers of some members. */
  abandon(isGone: (member: string) => boolean): void {
    for (const { to, settle } of this.awaited.values())
      if (isGone(to)) settle({ error: "the member that was asked has gone; try again" });
  }
}
