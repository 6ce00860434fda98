/** NOTIFICATION codes and subcodes (RFC 4271, 4486, 5492, 6608). */
export const NOTIFICATIONS = {
  notSynchronized: [1, 1],
  badMessageLength: [1, 2],
  badMessageType: [1, 3],
  malformedOpen: [2, 0],
  unsupportedVersion: [2, 1],
  badPeerAs: [2, 2],
  badIdentifier: [2, 3],
  unsupportedParameter: [2, 4],
  unacceptableHoldTime: [2, 6],
  malformedAttributeList: [3, 1],
  unrecognizedWellKnownAttribute: [3, 2],
  optionalAttributeError: [3, 9],
  invalidNetworkField: [3, 10],
  holdTimerExpired: [4, 0],
  unexpectedInOpenSent: [5, 1],
  unexpectedInOpenConfirm: [5, 2],
  unexpectedInEstablished: [5, 3],
  prefixLimitReached: [6, 1],
  administrativeShutdown: [6, 2],
  connectionRejected: [6, 5],
  configurationChange: [6, 6],
  connectionCollision: [6, 7],
} as const;

/** A fault that ends a session. It names the NOTIFICATION that answers it. */
export class BgpError extends Error {
  constructor(
    readonly notification: keyof typeof NOTIFICATIONS,
    message: string,
    readonly data: Buffer = Buffer.alloc(0),
  ) {
    super(message);
  }
}
