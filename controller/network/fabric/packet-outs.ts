import type { Connection } from "../../../switch-driver/connection.js";
import { PORT } from "../../../switch-driver/openflow/constants.js";
import { describeError, type SwitchError } from "../../../switch-driver/openflow/errors.js";
import { seconds } from "../../support/clock.js";
import { ethernet } from "../packets/build.js";
import { output } from "../pipeline/actions.js";

/** So many packet-outs are remembered, to tell what an error is about. */
const REMEMBERED = 1024;
const LONGEST_REST = 30;
/** It is from nobody to nobody, and of the type that IEEE 802 keeps for experiments. */
export const TEST_FRAME = ethernet(0x06ffffffffff, 0x06fffffffffe, 0x88b5);

interface Muted {
  error: SwitchError;
  rest: number;
  /** When it is to be tried again, and when it last was if that has not been refused. */
  testAt: number;
  testedAt: number;
}

/** Sends one switch's packet-outs. A port for which they are refused is *muted*, and tried again ever more seldom. */
export class PacketOuts {
  private readonly muted = new Map<number, Muted>();
  private readonly portByXid = new Map<number, number>();

  constructor(
    private readonly connection: Connection,
    private readonly timers: { readonly probe: number },
  ) {}

  get mutedPorts(): number[] {
    return [...this.muted.keys()];
  }

  /** What to tell the operator, if any port is muted. */
  get fault(): string | undefined {
    const [first] = this.muted.values();
    const ports = this.mutedPorts.map((port) => (port === PORT.table ? "TABLE" : port)).join(", ");
    const cost = `so no probe, ARP, ND or ICMP leaves by port ${ports}; allow packet-outs on the switch`;
    return first && `refused PACKET_OUT (${describeError(first.error)}), ${cost}`;
  }

  isMuted(port: number): boolean {
    return this.muted.has(port);
  }

  /** A frame that `mayFail` is one that a sound switch may refuse, as for its size. */
  send(port: number, data: Buffer, mayFail = false): void {
    if (!this.muted.has(port) && !this.connection.isCongested) this.transmit(port, data, mayFail);
  }

  /** Returns whether the error has muted a port. */
  noteRefusal(xid: number, error: SwitchError): boolean {
    const port = this.portByXid.get(xid);
    const earlier = this.muted.get(port ?? 0);
    if (port === undefined || earlier?.testedAt === Infinity) return false;
    const rest = Math.min(LONGEST_REST, 2 * (earlier?.rest ?? this.timers.probe));
    this.muted.set(port, { error, rest, testAt: seconds() + rest, testedAt: Infinity });
    return !earlier;
  }

  /** Call it when the switch has answered all that it was sent a round ago. Returns whether a port has come back. */
  tick(now: number): boolean {
    const before = this.muted.size;
    for (const [port, own] of this.muted) {
      if (own.testedAt < now) this.muted.delete(port);
      else if (now >= own.testAt) {
        Object.assign(own, { testAt: Infinity, testedAt: now });
        this.transmit(port, TEST_FRAME, false);
      }
    }
    return this.muted.size < before;
  }

  private transmit(port: number, data: Buffer, mayFail: boolean): void {
    const { portByXid } = this;
    const xid = this.connection.send({ type: "packetOut", inPort: PORT.controller, actions: [output(port)], data });
    if (!mayFail) portByXid.set(xid, port);
    if (portByXid.size > REMEMBERED) portByXid.delete(portByXid.keys().next().value ?? 0);
  }
}
