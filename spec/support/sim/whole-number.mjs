import { InvalidArgumentError } from "commander";

/** Parses an option of a simulator's command line. */
export function wholeNumber(text) {
  if (!/^\d+$/.test(text)) throw new InvalidArgumentError("It must be a whole number.");
  return Number(text);
}
