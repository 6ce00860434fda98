export const OPENFLOW_1_3 = 4;
export const HEADER_BYTES = 8;

export const PORT = {
  highest: 0xffffff00,
  ingress: 0xfffffff8,
  table: 0xfffffff9,
  controller: 0xfffffffd,
  any: 0xffffffff,
} as const;
export const ANY_GROUP = 0xffffffff;
export const ALL_TABLES = 0xff;
export const NO_BUFFER = 0xffffffff;
/** As an output's `maxLength`: send the controller the whole packet. */
export const WHOLE_PACKET = 0xffff;
export const PACKET_IN_REASON = { noMatch: 0, action: 1, invalidTtl: 2 } as const;
export const ETH_TYPE = { ipv4: 0x0800, arp: 0x0806, vlan: 0x8100, ipv6: 0x86dd, mpls: 0x8847, lldp: 0x88cc } as const;
/** Set in a `vlanId` to say that the frame has a tag. */
export const VLAN_PRESENT = 0x1000;
export const GROUP_KIND = { all: 1, select: 2, indirect: 4, fastFailover: 8 } as const;
export const GROUP_CAPABILITY = { selectWeight: 1, selectLiveness: 2, chaining: 4 } as const;

/** Bundles came with OpenFlow 1.4. In 1.3 they are ONF extension 230. */
export const ONF = { experimenter: 0x4f4e4600, bundleControl: 2300, bundleAdd: 2301 } as const;
export const ATOMIC_AND_ORDERED = 3;
