import { asPlainWord } from "../base/escape";
import { asWireText } from "./reply";

/** Part of a `stats` reply, in order. An object puts names that are bare numbers first, ascending. */
export type Fields = Record<string, string | number | boolean>;

/** Names and values as they go on the wire: one character per byte, and each of them one word. */
export function wireFields(fields: Fields): [name: string, value: string][] {
  return Object.entries(fields).map(([name, value]) => {
    if (typeof value === "boolean") return [name, value ? "yes" : "no"];
    return [name, typeof value === "string" ? asPlainWord(asWireText(value)) : String(value)];
  });
}

export const statLines = (fields: Fields): string =>
  wireFields(fields)
    .map(([name, value]) => `STAT ${name} ${value}\r\n`)
    .join("");

/** For what counts a mechanism of Memcached's that has no counterpart here. */
export const zeros = (names: string): Fields =>
  Object.fromEntries(names.split(/\s+/).map((name) => [name, 0]));

export const prefixed = (prefix: string, fields: Fields): Fields =>
  Object.fromEntries(Object.entries(fields).map(([name, value]) => [`${prefix}:${name}`, value]));

export const merge = (parts: Fields[]): Fields =>
  Object.fromEntries(parts.flatMap((part) => Object.entries(part)));

export const asRatio = (ratio: number): string => ratio.toFixed(4);

export const asRate = (perSecond: number): string => perSecond.toFixed(1);
