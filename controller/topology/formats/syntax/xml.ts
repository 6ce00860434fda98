import { XMLParser, XMLValidator } from "fast-xml-parser";
import { InputError, messageOf } from "../../../support/errors.js";
import { LIMITS } from "../../../support/limits.js";
import type { TopologyFile } from "../format.js";
import { MOST_VALUES } from "./literal.js";

/** A parsed element: attributes under "@name", text under "#text", children in lists under their tag. */
export type Element = Record<string | symbol, unknown>;

const parser = new XMLParser({
  ignoreAttributes: false,
  attributeNamePrefix: "@",
  parseTagValue: false,
  removeNSPrefix: true,
  htmlEntities: true,
  captureMetaData: true,
  alwaysCreateTextNode: true,
  maxNestedTags: LIMITS.nesting,
  isArray: (_name, _path, _isLeaf, isAttribute) => !isAttribute,
});

/** The tag of an XML file's root, without its namespace. */
export function rootTag({ head, text }: TopologyFile): string | undefined {
  if (!/^\s*<[?!a-z]/i.test(head)) return undefined;
  for (const [, tag] of text.matchAll(/<!--.*?(?:-->|$)|<(?:[\w.-]+:)?([\w.-]+)/gs)) if (tag) return tag;
  return "";
}

/** The root element of an XML file. */
export function parseXml(file: TopologyFile): Element {
  const { path, text } = file;
  const entity = text.indexOf("<!ENTITY");
  if (entity >= 0) throw new InputError("XML entity definitions are not accepted", file.at(entity));
  let elements = 0;
  for (const { index } of text.matchAll(/<\w/g)) {
    if (++elements > MOST_VALUES) throw new InputError(`over the limit of ${MOST_VALUES} elements`, file.at(index));
  }
  // Blank lines may not come before the declaration, but in pasted text they do.
  const document = text.replace(/^(\s+)(<\?xml[^>]*>)/, "$2$1");
  const verdict = XMLValidator.validate(document);
  if (verdict !== true) throw new InputError(verdict.err.msg.slice(0, 200), `${path}:${verdict.err.line}`);
  try {
    return children(parser.parse(document), rootTag(file) ?? "")[0] ?? {};
  } catch (error) {
    throw new InputError(messageOf(error), path);
  }
}

export function children(element: Element | undefined, tag: string): Element[] {
  const found = element?.[tag];
  return Array.isArray(found) ? found : [];
}

/** The tags of an element's children, apart from the given ones. */
export function otherTags(element: Element | undefined, known: readonly string[] = []): string[] {
  return Object.keys(element ?? {}).filter((key) => !/^[@#?]/.test(key) && !known.includes(key));
}

export function descendants(element: Element, tag: string): Element[] {
  return otherTags(element).flatMap((own) =>
    own === tag ? children(element, own) : children(element, own).flatMap((child) => descendants(child, tag)),
  );
}

export function attribute(element: Element | undefined, name: string): string | undefined {
  return element?.[`@${name}`] as string | undefined;
}

/** An element's attributes, apart from the given ones. */
export function otherAttributes(element: Element, known: readonly string[]): [string, string][] {
  return Object.entries(element).flatMap(([key, value]): [string, string][] =>
    key.startsWith("@") && !known.includes(key.slice(1)) ? [[key.slice(1), String(value)]] : [],
  );
}

export function textIn(element: Element | undefined): string {
  return String(element?.["#text"] ?? "");
}

export function placeOf(file: TopologyFile, element: Element): () => string {
  const place = element[XMLParser.getMetaDataSymbol() as symbol] as { startIndex?: number } | undefined;
  return () => file.at(place?.startIndex ?? 0);
}
