/** A broken invariant. Going on could serve a wrong value, so the server stops instead. */
export function bug(what: string): never {
  throw new Error(`internal error: ${what}`);
}
