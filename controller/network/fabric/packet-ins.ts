import { ETH_TYPE, PACKET_IN_REASON } from "../../../switch-driver/openflow/constants.js";
import type { MessageOf } from "../../../switch-driver/openflow/messages.js";
import { formatAddress } from "../../ip/text.js";
import { memo } from "../../support/arrays.js";
import { TokenBucket } from "../../support/bucket.js";
import { seconds } from "../../support/clock.js";
import type { SwitchId } from "../../topology/topology.js";
import type { Probe, Prober } from "../packets/lldp.js";
import {
  ETHERNET_BYTES,
  type Frame,
  ICMP_PROTOCOL,
  type IpPacket,
  NEIGHBOUR_ADVERTISEMENT,
  NEIGHBOUR_SOLICITATION,
  parseFrame,
  type Resolution,
  untag,
} from "../packets/parse.js";
import type { Host } from "../pipeline/wiring.js";
import type { Fabric } from "./fabric.js";
import { type Jack, MISSES_ALLOWED } from "./links.js";
import type { Storms } from "./storms.js";

export interface PacketCounts {
  handled: number;
  malformed: number;
  rateLimited: number;
  foreignLldp: number;
}

/** Whoever learns of links and hosts that the topology does not have. */
export interface Explorer {
  hostsAt(sw: SwitchId): Host[];
  /** Returns whether the probe has shown a link that the topology is about to get. */
  heard(from: Jack, to: Jack, now: number): boolean;
  /** These two are told whether the gateway has already answered, or seen to the packet. */
  resolve(jack: Jack, resolution: Resolution, isDone: boolean, now: number): void;
  receive(jack: Jack, packet: IpPacket, isDone: boolean, now: number): void;
}

/** At a glance, since an IP packet over its allowance is not worth parsing. */
function kindOf(frame: Buffer): "probe" | "resolution" | "other" {
  const ethType = (frame[12] << 8) | frame[13];
  const isDiscovery =
    ethType === ETH_TYPE.ipv6 &&
    frame[ETHERNET_BYTES + 6] === ICMP_PROTOCOL[6] &&
    [NEIGHBOUR_SOLICITATION, NEIGHBOUR_ADVERTISEMENT].includes(frame[ETHERNET_BYTES + 40]);
  if (ethType === ETH_TYPE.lldp) return "probe";
  return ethType === ETH_TYPE.arp || isDiscovery ? "resolution" : "other";
}

/** Limits, reads and hands out what the switches send to the controller. */
export class PacketIns {
  private readonly buckets = new Map<string, TokenBucket>();
  private rate = 0;

  constructor(
    private readonly fabric: Fabric,
    private readonly prober: Prober,
    private readonly counts: PacketCounts,
    private readonly storms: Storms,
  ) {}

  setRate(rate: number): void {
    this.rate = rate;
    this.buckets.clear();
  }

  take(sw: SwitchId, message: MessageOf<"packetIn">, isPortKnown: boolean): void {
    const { match, reason, totalLength } = message;
    const { counts, prober } = this;
    const { gateway, links, mtus, explorer } = this.fabric;
    const now = seconds();
    const { frame: data, vlan } = untag(message.data);
    const jack = { switch: sw, port: match.inPort ?? 0, vlan };
    const isStray = vlan !== undefined && !gateway.isAttached(jack);
    const kind = isStray ? "stray" : kindOf(data);
    const resolution = kind === "resolution" ? parseFrame(data) : undefined;
    // Each port and VLAN has an allowance for each kind, so that a storm silences nothing but itself.
    const own = isStray ? kind : `${vlan} ${kind} ${resolution ? this.partyTo(jack, resolution) : ""}`;
    const allowance = isPortKnown ? `${sw} ${jack.port} ${own}` : `${sw}`;
    if (!memo(this.buckets, allowance, () => new TokenBucket(this.rate)).take(now)) {
      counts.rateLimited++;
      if (resolution && isPortKnown) this.storms.noteDrop(jack, now);
      return;
    }
    const frame: Frame = isStray ? { kind: "other" } : (resolution ?? parseFrame(data));
    const probe = frame.kind === "lldp" ? prober.read(frame.payload) : undefined;
    const age = typeof probe === "object" ? this.ageOf(probe) : undefined;
    if (frame.kind === "malformed" || probe === "malformed") counts.malformed++;
    else if (probe === "foreign" || (age ?? 0) > MISSES_ALLOWED) counts.foreignLldp++;
    else {
      counts.handled++;
      if (probe) {
        if (age === undefined) return;
        mtus.heard(probe, totalLength);
        this.fabric.emit("hearing", { from: probe, to: jack, bytes: totalLength });
        if (!explorer?.heard(probe, jack, now)) links.heard(probe, jack, now);
      } else if (frame.kind === "ip") {
        if (this.fabric.sessionResets.observe(jack, frame)) return;
        const isDone = gateway.receive(jack, frame, reason === PACKET_IN_REASON.invalidTtl, now);
        if (!vlan) explorer?.receive(jack, frame, isDone, now);
      } else if (frame.kind === "question" || frame.kind === "answer") {
        const isDone = gateway.resolve(jack, frame, now);
        if (!vlan) explorer?.resolve(jack, frame, isDone, now);
      }
    }
  }

  /** Most ARP on an exchange is between others. Neither that nor one neighbour's flood may crowd out another's answers. */
  private partyTo(jack: Jack, frame: Frame): string {
    const { gateway } = this.fabric;
    if ((frame.kind !== "question" && frame.kind !== "answer") || !gateway.isAddressee(jack, frame)) return "others";
    return gateway.isNeighbour(jack, frame.sender) ? formatAddress(frame.sender) : "us";
  }

  /** In rounds of its sender's. Nothing if that is another member, which has yet to tell us of one. */
  private ageOf({ switch: sw, round }: Probe): number | undefined {
    const present = (this.fabric.elsewhere(sw) ?? this.prober).round;
    return present === undefined ? undefined : Math.abs(present - round);
  }
}
