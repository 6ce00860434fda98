import { z } from "zod";
import { AddressError, parseAddress, parseInterface, parsePrefix } from "../ip/text.js";

/** Text that one of the address parsers accepts. */
function parsedBy<T>(parse: (text: string) => T) {
  return z.string().transform((text, context): T => {
    try {
      return parse(text.trim());
    } catch (error) {
      if (!(error instanceof AddressError)) throw error;
      context.addIssue(error.message);
      return z.NEVER;
    }
  });
}

export const addressSchema = parsedBy(parseAddress);
export const prefixSchema = parsedBy(parsePrefix);
export const interfaceSchema = parsedBy(parseInterface);

/** YAML reads a name such as 7 as a number. */
export const nameSchema = z.union([z.string(), z.number().transform(String)], "must be a name");

/** A list, or a single item standing for a list of one. */
export function oneOrMore<T extends z.ZodType>(item: T) {
  const asList = (value: unknown): unknown => (Array.isArray(value) ? value : [value]);
  const described = z.toJSONSchema(item, { io: "input" });
  delete described.$schema;
  return z.preprocess(asList, z.array(item)).meta({ oneOrMore: described });
}

/** A schema as JSON Schema, for editors. */
export function editorSchema(schema: z.ZodType): object {
  return z.toJSONSchema(schema, {
    io: "input",
    override: ({ jsonSchema }) => {
      const item = jsonSchema.oneOrMore as z.core.JSONSchema.BaseSchema | undefined;
      if (!item) return;
      for (const key of ["oneOrMore", "type", "items"]) delete jsonSchema[key];
      jsonSchema.anyOf = [item, { type: "array", items: item }];
    },
  });
}
