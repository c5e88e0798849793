import { bug } from "./bug";

/**
 * Stops the server unless an invariant is true. `broken` says what went wrong, and must be a string
 * literal: a template would be built on every call, and these run on the path of a request.
 */
export function assert(invariant: boolean, broken: string): asserts invariant {
  if (!invariant) bug(broken);
}
