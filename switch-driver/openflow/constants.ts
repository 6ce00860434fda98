export const OPENFLOW_1_3 = 4;
export const HEADER_BYTES = 8;

export const PORT = { highest: 0xffffff00, table: 0xfffffff9, controller: 0xfffffffd, any: 0xffffffff } as const;
export const ANY_GROUP = 0xffffffff;
export const ALL_TABLES = 0xff;
export const NO_BUFFER = 0xffffffff;
/** As an output's `maxLength`: send the controller the whole packet. */
export const WHOLE_PACKET = 0xffff;
export const PACKET_IN_REASON = { noMatch: 0, action: 1, invalidTtl: 2 } as const;
export const ETH_TYPE = { ipv4: 0x0800, arp: 0x0806, ipv6: 0x86dd, mpls: 0x8847, lldp: 0x88cc } as const;

/** Bundles came with OpenFlow 1.4. In 1.3 they are ONF extension 230. */
export const ONF = { experimenter: 0x4f4e4600, bundleControl: 2300, bundleAdd: 2301 } as const;
export const ATOMIC_AND_ORDERED = 3;

/** The errors that this driver sends or acts on, as type and code. */
export const ERRORS = {
  incompatibleVersion: [0, 0],
  badType: [1, 1],
  badMultipart: [1, 2],
  badExperimenter: [1, 3],
  badOutGroup: [2, 9],
  flowRefused: [5, 0],
  tableFull: [5, 1],
  groupExists: [6, 0],
  unknownGroup: [6, 8],
  bundleFailed: [0xffff, 2313],
  bundleTimeout: [0xffff, 2314],
} as const;

const ERROR_TYPES = [
  "HELLO_FAILED",
  "BAD_REQUEST",
  "BAD_ACTION",
  "BAD_INSTRUCTION",
  "BAD_MATCH",
  "FLOW_MOD_FAILED",
  "GROUP_MOD_FAILED",
  "PORT_MOD_FAILED",
  "TABLE_MOD_FAILED",
  "QUEUE_OP_FAILED",
  "SWITCH_CONFIG_FAILED",
  "ROLE_REQUEST_FAILED",
  "METER_MOD_FAILED",
  "TABLE_FEATURES_FAILED",
];

export interface SwitchError {
  readonly errorType: number;
  readonly code: number;
}

export function isError({ errorType, code }: SwitchError, name: keyof typeof ERRORS): boolean {
  return errorType === ERRORS[name][0] && code === ERRORS[name][1];
}

/** Whether an error faults a message's form or its extension, rather than the flow or group in it. */
export function isAboutRequest({ errorType }: SwitchError): boolean {
  return errorType === ERRORS.badType[0] || errorType === ERRORS.bundleFailed[0];
}

export function describeError(error: SwitchError): string {
  if (isError(error, "tableFull")) return "TABLE_FULL";
  return `${ERROR_TYPES[error.errorType] ?? `error type ${error.errorType}`}, code ${error.code}`;
}
