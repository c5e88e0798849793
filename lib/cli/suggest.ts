import { closest, distance } from "fastest-levenshtein";

/** The known name that `typed` most likely meant, if any is near. */
export function suggest(typed: string, known: readonly string[]): string | undefined {
  const nearest = closest(typed, known);
  const allowedEdits = Math.min(3, Math.ceil(typed.length / 3));
  if (distance(typed, nearest) <= allowedEdits) return nearest;
  return typed.length >= 3 ? known.find((name) => name.includes(typed)) : undefined;
}
