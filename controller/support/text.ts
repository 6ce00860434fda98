import { StringDecoder } from "node:string_decoder";
import { openBytes, type Peeked } from "./bytes.js";
import { InputError } from "./errors.js";
import { LIMITS } from "./limits.js";
import { nameOf } from "./streams.js";

function encodingOf(head: Buffer): string {
  if ((head[0] === 0xff && head[1] === 0xfe) || (head[0] > 0 && head[1] === 0)) return "utf-16le";
  return (head[0] === 0xfe && head[1] === 0xff) || (head[0] === 0 && head[1] > 0) ? "utf-16be" : "utf-8";
}

/** Decodes a stream, leaving U+FFFD in place of bytes that are not text. */
function decoderFor(head: Buffer): { write(chunk: Buffer): string; end(): string } {
  const encoding = encodingOf(head);
  if (encoding !== "utf-8") {
    const decoder = new TextDecoder(encoding);
    return { write: (chunk) => decoder.decode(chunk, { stream: true }), end: () => decoder.decode() };
  }
  // US-ASCII is part of UTF-8, as the printable ISO-8859-1 is of windows-1252.
  const utf8 = new StringDecoder("utf8");
  const declaration = /^\s*<\?xml[^>]*\sencoding\s*=\s*["'](iso[-_]?8859-1|latin-?1|(windows-|cp)1252)["']/i;
  if (!declaration.test(head.toString("latin1"))) return utf8;

  // Editors save as UTF-8 and leave the declaration, so the first accents decide whether it still holds.
  const declared = new TextDecoder("windows-1252");
  let holds: boolean | undefined;
  let unsent = "";
  const choose = (asUtf8: string, asDeclared: string): string => {
    if (/\P{ASCII}/u.test(asUtf8)) holds ??= asUtf8.includes("\uFFFD");
    const text = holds ? unsent + asDeclared : asUtf8;
    unsent = holds === undefined ? (unsent + asDeclared).slice(text.length) : "";
    return text;
  };
  return {
    write: (chunk) => choose(utf8.write(chunk), declared.decode(chunk, { stream: true })),
    end: () => choose(utf8.end(), ""),
  };
}

/** The lines of a UTF-8 or UTF-16 stream, in batches, without byte-order marks or line ends. */
export async function* lineBatches(
  path: string,
  { head, chunks }: Peeked,
  longestLine: number = LIMITS.lineLength,
): AsyncGenerator<string[]> {
  const decoder = decoderFor(head);
  let linesBefore = 0;
  let partial = "";
  let afterReturn = false;

  function split(decoded: string): string[] {
    const text = (afterReturn && decoded.startsWith("\n") ? decoded.slice(1) : decoded).replaceAll("\uFEFF", "");
    afterReturn = text.endsWith("\r");
    const lines = text.includes("\r") ? text.split(/\r\n?|\n/) : text.split("\n");
    const refuse = (index: number, cause: string): void => {
      if (index >= 0) throw new InputError(cause, `${nameOf(path)}:${linesBefore + index + 1}`);
    };
    if (text.includes("\0"))
      refuse(
        lines.findIndex((line) => line.includes("\0")),
        "holds binary data, not text",
      );
    if (text.includes("\uFFFD")) {
      // A legacy code page does no harm in a comment, and cannot be guessed anywhere else.
      const damaged = lines.findIndex((line, index) => /^[^#]*\uFFFD/.test(index === 0 ? partial + line : line));
      refuse(damaged, "is neither UTF-8 nor UTF-16 text; save the file as UTF-8");
    }
    lines[0] = partial + lines[0];
    refuse(
      lines.findIndex((line) => line.length > longestLine),
      `the line is longer than ${longestLine} characters`,
    );
    partial = lines.pop() ?? "";
    linesBefore += lines.length;
    return lines;
  }

  for await (const chunk of chunks) yield split(decoder.write(chunk));
  const last = split(decoder.end());
  yield partial === "" ? last : [...last, partial];
}

/** The first characters of a stream, for telling its format. */
export function headText(head: Buffer): string {
  return decoderFor(head).write(head).replaceAll("\uFEFF", "");
}

/** A whole text file with plain line ends. */
export async function readText(path: string, opened?: Peeked, limit: number = LIMITS.documentBytes): Promise<string> {
  const pieces: string[] = [];
  let length = 0;
  for await (const lines of lineBatches(path, opened ?? (await openBytes(path)), limit)) {
    if (lines.length > 0) pieces.push(lines.join("\n"));
    for (const line of lines) length += line.length + 1;
    if (length > limit) throw new InputError(`is larger than the limit of ${limit / 2 ** 20} MiB`, nameOf(path));
  }
  return pieces.join("\n");
}

export function lineAt(text: string, offset: number): number {
  let line = 1;
  for (let at = text.indexOf("\n"); at >= 0 && at < offset; at = text.indexOf("\n", at + 1)) line++;
  return line;
}
