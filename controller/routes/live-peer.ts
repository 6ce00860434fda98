import type { FaultReport } from "./fault-log.js";

export interface PeerStatus {
  /** It is also the name of the source of its routes. */
  readonly address: string;
  readonly state: "waiting" | "opening" | "established" | "restarting" | "held down";
  readonly paths: number;
  readonly updates: number;
  readonly malformedUpdates: number;
  /** Whether it has sent its whole table. */
  readonly isComplete: boolean;
  readonly lastError?: string;
  /** Only for a zebra. */
  readonly fpm?: {
    readonly stalePaths: number;
    readonly nextHopObjects: number;
    readonly ignored: { readonly otherTable: number; readonly kernel: number; readonly other: number };
  };
}

/** A router that feeds the RIB, by BGP or FPM, and whose table is waited for after a restart. */
export interface LivePeer {
  readonly name: string;
  /** Whether it seems to have sent its first table, and whether that is sure enough to give up older routes. */
  readonly isComplete: boolean;
  readonly isWhole: boolean;
  /** Whether its table is still growing. */
  readonly isSending: boolean;
  status(): PeerStatus;
}

export interface PeerEvents {
  onStatus(status: PeerStatus): void;
  onFault(report: FaultReport): void;
}

/** A table that grows by less than this factor is only churning. */
export const HARDLY = 1.001;
