import { createHash } from "node:crypto";

/** A prime, so that no page or buffer size is a multiple of it and misplaced bytes show. */
const NOISE_BYTES = 65_521;
const noise = createHash("shake128", { outputLength: 2 * NOISE_BYTES })
  .update("noise")
  .digest();

/**
 * The value of a key at a version: the two by name, as far as they fit, and then bytes of every
 * kind that depend on both. A test can so check any reply without keeping what it stored.
 */
export function valueOf(key, version, sizeBytes) {
  const label = `${key}#${version}#`;
  let hash = 0x811c9dc5;
  for (let i = 0; i < label.length; i++) hash = Math.imul(hash ^ label.charCodeAt(i), 0x01000193);
  const start = (hash >>> 0) % NOISE_BYTES;
  const value = Buffer.allocUnsafe(sizeBytes);
  if (sizeBytes > 0) value.fill(noise.subarray(start, start + Math.min(sizeBytes, NOISE_BYTES)));
  value.write(label, "latin1");
  return value;
}
