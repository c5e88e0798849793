import { bug } from "./bug";

/**
 * Stops the server unless an invariant is true. `broken` says what went wrong, and must be a string
 * literal: a template would be built on every call, and these run on the path of a request.
 *
 * What every set passes through is written `if (broken) bug("...")` instead. A call here takes some
 * of what V8 will inline into its caller, and a call that is never made takes none.
 */
export function assert(invariant: boolean, broken: string): asserts invariant {
  if (!invariant) bug(broken);
}
