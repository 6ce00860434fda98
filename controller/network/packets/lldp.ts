import { createHmac, randomBytes, randomInt, timingSafeEqual } from "node:crypto";
import { ETH_TYPE } from "../../../switch-driver/openflow/constants.js";
import { ethernet } from "./build.js";

const NEAREST_BRIDGE = 0x0180c200000e;
const TLV = { end: 0, chassis: 1, port: 2, ttl: 3, description: 4 } as const;
const LOCALLY_ASSIGNED = "\x07";

/** Which port sent a probe, and in which round. */
export interface Probe {
  readonly switch: number;
  readonly port: number;
  readonly round: number;
}

function tlv(type: number, text: string): Buffer {
  return Buffer.concat([Buffer.of(type << 1, text.length), Buffer.from(text, "latin1")]);
}

/** Makes and checks LLDP probes. Each is signed with a secret key, so none can be forged. */
export class Prober {
  /** The present round of probes. */
  round = 0;
  private key = randomBytes(32);
  /** Most probes come back within their round, and signing is most of what one costs. */
  private sent = { round: 0, signatures: new Map<string, string>() };

  /** A cluster's members read one another's probes. Their key outlives them, so a round's number must not come again. */
  shareKey(secret: Buffer): void {
    this.key = createHmac("sha256", secret).update("probes").digest();
    this.round = randomInt(2 ** 40);
  }

  frame(probe: Probe, dpid: string, mac: number): Buffer {
    const claim = `${probe.switch} ${probe.port} ${probe.round}`;
    const signature = this.sign(claim);
    if (probe.round !== this.sent.round) this.sent = { round: probe.round, signatures: new Map() };
    this.sent.signatures.set(claim, signature);
    const tlvs = [
      tlv(TLV.chassis, LOCALLY_ASSIGNED + dpid),
      tlv(TLV.port, LOCALLY_ASSIGNED + probe.port),
      tlv(TLV.ttl, "\x00\x0a"),
      tlv(TLV.description, `nsfib ${claim} ${signature}`),
      tlv(TLV.end, ""),
    ];
    return ethernet(mac, NEAREST_BRIDGE, ETH_TYPE.lldp, ...tlvs);
  }

  /** `foreign` is sound LLDP that is not one of our probes. */
  read(payload: Buffer): Probe | "foreign" | "malformed" {
    let description = "";
    for (let at = 0, index = 0; at < payload.length && payload[at] >> 1 !== TLV.end; index++) {
      const end = at + 2 + ((payload[at] & 1) << 8) + payload[at + 1];
      const type = payload[at] >> 1;
      if (!(end <= payload.length) || (index < TLV.ttl && type !== index + 1)) return "malformed";
      if (type === TLV.description) description = payload.toString("latin1", at + 2, end);
      at = end;
    }
    const [, claim, at, port, round, signature] = /^nsfib ((\d+) (\d+) (\d+)) ([\da-f]{32})$/.exec(description) ?? [];
    const expected = claim && (this.sent.signatures.get(claim) ?? this.sign(claim));
    if (!expected || !timingSafeEqual(Buffer.from(signature), Buffer.from(expected))) return "foreign";
    return { switch: Number(at), port: Number(port), round: Number(round) };
  }

  private sign(claim: string): string {
    return createHmac("sha256", this.key).update(claim).digest("hex").slice(0, 32);
  }
}
