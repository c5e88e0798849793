/** Reads a saved file as docs/persistence.md describes it, with none of the product's code. */
import assert from "node:assert/strict";

export const PAGE_BYTES = 4096;
export const KIND = { items: 1, values: 2, blob: 3, segments: 4, regions: 5 };
const FORM = { inline: 0, apart: 1, stub: 2 };

export function* framesOf(file) {
  for (let at = PAGE_BYTES; at < file.length;) {
    const payloadBytes = file.readUInt32LE(at + 8);
    const sizeBytes = Math.ceil((payloadBytes + 16) / PAGE_BYTES) * PAGE_BYTES;
    yield { at, sizeBytes, kind: file.readUInt16LE(at + 4), payload: blobAt(file, at) };
    at += sizeBytes;
  }
}

export function summaryOf(file) {
  return JSON.parse(blobAt(file, Number(file.readBigUInt64LE(32))));
}

/**
 * A snapshot's items by key, as `{ value, clientFlags, expiresAt, cas, marks }`. It fails if a key
 * or a value is there twice. `unclaimed` counts the values that no stub wants.
 */
export function parseSnapshot(file) {
  const items = new Map();
  const values = new Map();
  for (const { kind, payload } of framesOf(file)) {
    if (kind !== KIND.items && kind !== KIND.values) continue;
    for (const { key, place, ...entry } of entriesOf(file, payload, kind === KIND.items)) {
      const [map, name] = kind === KIND.items ? [items, key] : [values, place];
      assert(!map.has(name), `${name} is in the file twice`);
      map.set(name, { place, ...entry });
    }
  }
  let stubs = 0;
  for (const item of items.values()) {
    if (item.value !== undefined) continue;
    stubs++;
    item.value = values.get(item.place)?.value;
    values.delete(item.place);
  }
  return { items, stubs, unclaimed: values.size, summary: summaryOf(file) };
}

function blobAt(file, at) {
  return file.subarray(at + 12, at + 12 + file.readUInt32LE(at + 8));
}

function* entriesOf(file, payload, areItems) {
  for (let at = 0; at < payload.length;) {
    const keyAt = at + (areItems ? 38 : 12);
    const bodyAt = keyAt + payload[at];
    const key = payload.toString("latin1", keyAt, bodyAt);
    const entry = { key, place: `${key} at ${payload.readUIntLE(at + 2, 5)}`, value: undefined };
    if (areItems) {
      entry.marks = payload[at + 7];
      entry.expiresAt = payload.readUInt32LE(at + 12);
      entry.cas = Number(payload.readBigUInt64LE(at + 16));
      entry.clientFlags = payload.readInt32LE(at + 24);
    }
    const form = payload[at + 1];
    const endAt = bodyAt + [payload.readUInt32LE(at + 8), 8, 0][form];
    if (form === FORM.inline) entry.value = payload.subarray(bodyAt, endAt);
    if (form === FORM.apart) entry.value = blobAt(file, Number(payload.readBigUInt64LE(bodyAt)));
    yield entry;
    at = endAt;
  }
}
