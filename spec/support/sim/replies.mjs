import assert from "node:assert/strict";
import { BlobAddress } from "../../../dist/memory/blobs.js";
import { mapBlock } from "../../../dist/io/block.js";
import { ValueLimit } from "../../../dist/memory/value.js";
import { Status } from "../../../dist/shard/result.js";

const scratch = mapBlock(4 * 2 ** 20);

/** Whether one of the shard's values has exactly these bytes. */
export function holds(value, bytes) {
  const { sizeBytes } = value;
  if (sizeBytes !== bytes.length) return false;
  if (value.blob === BlobAddress.NONE) {
    return value.block.bytes.compare(bytes, 0, sizeBytes, value.at, value.at + sizeBytes) === 0;
  }
  value.copyTo(scratch, 0, sizeBytes);
  return scratch.bytes.compare(bytes, 0, sizeBytes, 0, sizeBytes) === 0;
}

/** Fails unless the result is what the model expected of the request. */
export function checkReply(request, result) {
  const { expected } = request;
  same(request, "status", Status[result.status], Status[expected.status]);
  same(request, "report", result.report, expected.report);
  same(request, "flags", result.clientFlags, expected.clientFlags);
  same(request, "CAS", result.cas.high * 2 ** 32 + (result.cas.low >>> 0), expected.cas);
  same(request, "TTL", result.ttlSeconds, expected.ttlSeconds);
  if (expected.number !== undefined) {
    const { high, low } = result.number;
    same(request, "number", (BigInt(high >>> 0) << 32n) + BigInt(low >>> 0), expected.number);
  }
  if (expected.value === undefined) return;
  if (expected.value.length > request.allowanceBytes) assert.fail(`${request}: over its allowance`);
  const isLarge = expected.value.length > ValueLimit.INLINE_MAX_BYTES;
  same(request, "being a blob", result.value.blob !== BlobAddress.NONE, isLarge);
  if (!holds(result.value, expected.value)) assert.fail(`${request}: wrong bytes`);
}

function same(request, what, actual, expected) {
  if (expected === undefined || actual === expected) return;
  assert.fail(`${request}: ${what} is ${actual}, not ${expected}`);
}
