import { AddressError } from "../ip/text.js";

/** Bad usage or input: something the user can put right. The command exits with 2. */
export class InputError extends Error {
  /** `where` is a file, with its line or offset if one is known. */
  constructor(
    cause: string,
    readonly where?: string,
  ) {
    super(where ? `${where}: ${cause}` : cause);
  }
}

/** Valid input for which the job could not be done. The command exits with 1. */
export class JobError extends Error {}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}

/** Keeps a value quoted from user input short and printable. */
export function quoted(text: string): string {
  return JSON.stringify(text.length > 60 ? `${text.slice(0, 57)}...` : text);
}

/** Runs a step and says where the input error that it throws lies. */
export function locating<T>(where: () => string, step: () => T): T {
  try {
    return step();
  } catch (error) {
    if (error instanceof AddressError || (error instanceof InputError && !error.where)) {
      throw new InputError(error.message, where());
    }
    throw error;
  }
}
