const MIB = 2 ** 20;

/** Bounds on input, set well above real use. docs/limits.md lists them. */
export const LIMITS = {
  /** A route or update file, after decompression. */
  streamBytes: 16_384 * MIB,
  /** How many times its own size a compressed file may grow to, once past the first few megabytes. */
  compressionRatio: 500,
  /** A file that is parsed whole: a topology, a config, a JSON array of routes. */
  documentBytes: 128 * MIB,
  /** YAML takes far more memory to parse than the other formats. */
  yamlBytes: 4 * MIB,
  lineLength: 65_536,
  nesting: 32,
  mrtRecordBytes: 16 * MIB,
  prefixes: 16_000_000,
  switches: 5_000,
  links: 200_000,
  exits: 20_000,
  adjacencies: 4_096,
  discoveredHosts: 65_536,
  requestBytes: 64 * MIB,
} as const;
