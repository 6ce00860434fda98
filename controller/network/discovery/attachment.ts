/** A switch's port, by a datapath id in text. Unlike a `Jack`, it means the same after the topology has changed. */
export interface Attachment {
  readonly dpid: string;
  readonly port: number;
}

export function keyOf({ dpid, port }: Attachment): string {
  return `${dpid}:${port}`;
}

export function isSamePort(a: Attachment, b: Attachment): boolean {
  return a.dpid === b.dpid && a.port === b.port;
}

export function byPort(a: Attachment, b: Attachment): number {
  return a.dpid.localeCompare(b.dpid) || a.port - b.port;
}
