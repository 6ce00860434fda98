/** The errors that this driver sends or acts on, as type and code. */
export const ERRORS = {
  incompatibleVersion: [0, 0],
  badType: [1, 1],
  badMultipart: [1, 2],
  badExperimenter: [1, 3],
  notPermitted: [1, 5],
  badTableInRequest: [1, 9],
  isSlave: [1, 10],
  badAction: [2, 0],
  badOutGroup: [2, 9],
  matchInconsistent: [2, 10],
  badSetType: [2, 13],
  unsupportedInstruction: [3, 1],
  badGotoTable: [3, 2],
  badField: [4, 6],
  flowRefused: [5, 0],
  tableFull: [5, 1],
  badTable: [5, 2],
  groupExists: [6, 0],
  invalidGroup: [6, 1],
  outOfGroups: [6, 3],
  outOfBuckets: [6, 4],
  unknownGroup: [6, 8],
  badGroupType: [6, 10],
  staleRole: [11, 0],
  bundleFailed: [0xffff, 2313],
  bundleTimeout: [0xffff, 2314],
} as const;

export type ErrorName = keyof typeof ERRORS;

/** By type: its name, and then those of its codes. */
const NAMES = [
  "HELLO_FAILED INCOMPATIBLE EPERM",
  `BAD_REQUEST BAD_VERSION BAD_TYPE BAD_MULTIPART BAD_EXPERIMENTER BAD_EXP_TYPE EPERM BAD_LEN BUFFER_EMPTY BUFFER_UNKNOWN
    BAD_TABLE_ID IS_SLAVE BAD_PORT BAD_PACKET MULTIPART_BUFFER_OVERFLOW`,
  `BAD_ACTION BAD_TYPE BAD_LEN BAD_EXPERIMENTER BAD_EXP_TYPE BAD_OUT_PORT BAD_ARGUMENT EPERM TOO_MANY BAD_QUEUE BAD_OUT_GROUP
    MATCH_INCONSISTENT UNSUPPORTED_ORDER BAD_TAG BAD_SET_TYPE BAD_SET_LEN BAD_SET_ARGUMENT`,
  `BAD_INSTRUCTION UNKNOWN_INST UNSUP_INST BAD_TABLE_ID UNSUP_METADATA UNSUP_METADATA_MASK BAD_EXPERIMENTER BAD_EXP_TYPE
    BAD_LEN EPERM`,
  `BAD_MATCH BAD_TYPE BAD_LEN BAD_TAG BAD_DL_ADDR_MASK BAD_NW_ADDR_MASK BAD_WILDCARDS BAD_FIELD BAD_VALUE BAD_MASK
    BAD_PREREQ DUP_FIELD EPERM`,
  "FLOW_MOD_FAILED UNKNOWN TABLE_FULL BAD_TABLE_ID OVERLAP EPERM BAD_TIMEOUT BAD_COMMAND BAD_FLAGS",
  `GROUP_MOD_FAILED GROUP_EXISTS INVALID_GROUP WEIGHT_UNSUPPORTED OUT_OF_GROUPS OUT_OF_BUCKETS CHAINING_UNSUPPORTED
    WATCH_UNSUPPORTED LOOP UNKNOWN_GROUP CHAINED_GROUP BAD_TYPE BAD_COMMAND BAD_BUCKET BAD_WATCH EPERM`,
  "PORT_MOD_FAILED",
  "TABLE_MOD_FAILED",
  "QUEUE_OP_FAILED",
  "SWITCH_CONFIG_FAILED BAD_FLAGS BAD_LEN EPERM",
  "ROLE_REQUEST_FAILED STALE UNSUP BAD_ROLE",
  "METER_MOD_FAILED",
  "TABLE_FEATURES_FAILED",
].map((names) => names.split(/\s+/));

export interface SwitchError {
  readonly errorType: number;
  readonly code: number;
}

export function isError({ errorType, code }: SwitchError, ...names: ErrorName[]): boolean {
  return names.some((name) => errorType === ERRORS[name][0] && code === ERRORS[name][1]);
}

/** Whether an error faults a message's form or its extension, rather than the flow or group in it. */
export function isAboutRequest({ errorType }: SwitchError): boolean {
  return errorType === ERRORS.badType[0] || errorType === ERRORS.bundleFailed[0];
}

/** Whether an error names an action, instruction, match, table or kind of group that the switch does not have. */
export function isAboutContent(error: SwitchError): boolean {
  const types: number[] = [ERRORS.badAction[0], ERRORS.badGotoTable[0], ERRORS.badField[0]];
  return types.includes(error.errorType) || isError(error, "badTable", "badTableInRequest", "badGroupType");
}

export function describeError(error: SwitchError): string {
  if (isError(error, "tableFull")) return "TABLE_FULL";
  const [type = `error type ${error.errorType}`, ...codes] = NAMES[error.errorType] ?? [];
  return `${type}, code ${error.code}${codes[error.code] ? `: ${codes[error.code]}` : ""}`;
}
