const unpack = (what: string, command: string): string =>
  `is ${what}, which nsfib does not read; unpack it with "${command}", into a file or into a pipe to -`;

/** Each is told by its first bytes, in hexadecimal. */
const PACKAGINGS: readonly [magic: RegExp, refusal: string][] = [
  [/^(28b52ffd|5.2a4d18)/, unpack("compressed with zstd", "zstd -dc FILE")],
  [/^fd377a585a00/, unpack("compressed with xz", "xz -dc FILE")],
  [/^5d0000.{4}ffffffff/, unpack("compressed with lzma", "xz -dc FILE")],
  [/^04224d18/, unpack("compressed with lz4", "lz4 -dc FILE")],
  [/^4c5a495001/, unpack("compressed with lzip", "lzip -dc FILE")],
  [/^1f9d/, unpack("packed by compress (.Z)", "gzip -dc FILE")],
  [/^(1f8b08|425a683.314159265359)/, unpack("compressed twice", "gzip -dc FILE")],
  [/^504b0(304|506|708)/, `${unpack("a zip archive", "unzip -p FILE")}. If it is a spreadsheet, save it as CSV`],
  [/^377abcaf271c/, unpack("a 7z archive", "7z x -so FILE")],
  [/^526172211a07/, unpack("a RAR archive", "unrar p -inul FILE")],
  [/^.{514}7573746172(00|202000)/, unpack("a tar archive", "tar -xOf FILE")],
  [/^d0cf11e0a1b11ae1/, "is an Excel workbook, which nsfib does not read; save it as CSV"],
  [
    /^(d4c3b2a1|a1b2c3d4|4d3cb2a1|0a0d0d0a.{8}(4d3c2b1a|1a2b3c4d))/,
    "is a packet capture (pcap), which nsfib does not read; pbgpp or tshark can list the routes in it",
  ],
];

/** Why a file that starts so is not read, and what to do about it. */
export function packagingRefusal(head: Buffer): string | undefined {
  const hex = head.toString("hex", 0, 512);
  return PACKAGINGS.find(([magic]) => magic.test(hex))?.[1];
}
