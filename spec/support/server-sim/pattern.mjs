/**
 * Every value is a stretch of one endless pattern, which begins where its version says. The version
 * travels in the item's flags, so a reply describes itself and no value need be kept.
 */
import { mapBlock } from "../../../dist/io/block.js";
import { noise } from "../sim/noise.mjs";

/** A prime, so that bytes which are off by a page or a buffer never match. */
const PERIOD_BYTES = 250_007;
const VERSION_STRIDE_BYTES = 7919;

const pattern = mapBlock(PERIOD_BYTES);
pattern.bytes.set(noise(PERIOD_BYTES, 0));

const placeOf = (version, offset) => (version * VERSION_STRIDE_BYTES + offset) % PERIOD_BYTES;

/** Writes part of a version's value, from `offset` on, to a pipe that has been prepared. */
export function writePattern(pipe, version, offset, bytes) {
  for (let at = placeOf(version, offset); bytes > 0; at = 0) {
    const partBytes = Math.min(bytes, PERIOD_BYTES - at);
    pipe.writeFrom(pattern.address + at, partBytes);
    bytes -= partBytes;
  }
}

/** Whether a range of a Buffer is that part of a version's value. */
export function matchesPattern(buffer, start, end, version, offset) {
  for (let at = placeOf(version, offset); start < end; at = 0) {
    const partBytes = Math.min(end - start, PERIOD_BYTES - at);
    if (buffer.compare(pattern.bytes, at, at + partBytes, start, start + partBytes)) return false;
    start += partBytes;
  }
  return true;
}
