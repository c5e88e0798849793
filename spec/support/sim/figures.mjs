/**
 * Comparisons for audits. They read a shard's private fields, and a field that has been renamed is
 * undefined: `if (amount > bound)` would then pass for ever. These fail instead.
 */
import assert from "node:assert/strict";

/** Gives the number back. Infinity is one. */
export function figure(amount, name) {
  if (typeof amount !== "number" || Number.isNaN(amount)) assert.fail(`${name} is ${amount}`);
  return amount;
}

/** Gives the boolean back. */
export function fact(isTrue, name) {
  if (typeof isTrue !== "boolean") assert.fail(`${name} is ${isTrue}`);
  return isTrue;
}

export function atMost(amount, bound, name) {
  if (figure(amount, name) > figure(bound, "a bound")) assert.fail(`${name}: ${amount} > ${bound}`);
}
