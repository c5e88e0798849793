import { closest, distance } from "fastest-levenshtein";

/** The known name that `typed` most likely meant, if any is near. */
export function suggest(typed: string, known: readonly string[]): string | undefined {
  if (typed.length < 3) return undefined;
  const nearest = closest(typed, known);
  const allowedEdits = Math.min(typed.length > 6 ? 3 : 2, nearest.length - 1);
  if (distance(typed, nearest) <= allowedEdits) return nearest;
  return known.find((name) => name.includes(typed));
}
