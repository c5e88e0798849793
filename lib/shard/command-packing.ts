/**
 * A command as bytes, for another thread or for later. In order: the head; the terms, unless it is
 * a plain get; the numbers, if it uses any; the key; the opaque; an inline value or a blob's
 * address. Nothing is aligned, and a blob is neither retained nor released.
 */

import { type Block, NO_BLOCK, copy } from "../io/block";
import { ValueLimit } from "../memory/value";
import type { Lookahead } from "../table/lookahead";
import { type Command, Dialect, Op, Option } from "./command";
import type { Uint64 } from "./uint64";

const enum Head {
  OP = 0, // u8
  DIALECT = 1, // u8
  KEY_BYTES = 2, // u8
  OPAQUE_BYTES = 3, // u8
  OPTIONS = 4, // i32, as are the rest but ORIGIN
  FORMAT = 8,
  HASH_HIGH = 12,
  HASH_LOW = 16,
  CLIENT = 20,
  TICKET = 24,
  ALLOWANCE_BYTES = 28,
  FD = 32,
  ORIGIN = 36, // u16
  SIZE_BYTES = 38,
}

/** All i32. */
const enum Terms {
  CLIENT_FLAGS = 0,
  EXPTIME = 4,
  EXPIRY_STEPS = 8,
  VALUE_BYTES = 12,
  SIZE_BYTES = 16,
}

const enum Numbers {
  CAS = 0, // u64
  NEW_CAS = 8, // u64
  DELTA = 16, // u64
  INITIAL = 24, // u64
  VIVIFY_EXPTIME = 32, // i32
  RECACHE_EXPTIME = 36, // i32
  SIZE_BYTES = 40,
}

const enum Packing {
  BLOB_ADDRESS_BYTES = 8,
  OPTIONS_WITH_NUMBERS = Option.COMPARE_CAS | Option.SET_CAS | Option.VIVIFY | Option.RECACHE,
}

function hasTerms(command: Command): boolean {
  return command.op !== Op.GET || command.dialect === Dialect.META || command.has(Option.TOUCH);
}

function hasNumbers(command: Command): boolean {
  return (command.options & Packing.OPTIONS_WITH_NUMBERS) !== 0 || command.op >= Op.INCREMENT;
}

/** At most 512, besides an inline value. */
export function packedBytes(command: Command): number {
  let bytes = Head.SIZE_BYTES + command.key.sizeBytes + command.opaqueBytes;
  if (!hasTerms(command)) return bytes;
  bytes += hasNumbers(command) ? Terms.SIZE_BYTES + Numbers.SIZE_BYTES : Terms.SIZE_BYTES;
  if (!command.carriesValue) return bytes;
  const valueBytes = command.value.sizeBytes;
  if (valueBytes > ValueLimit.INLINE_MAX_BYTES) return bytes + Packing.BLOB_ADDRESS_BYTES;
  return bytes + valueBytes;
}

/** Returns the end. A large value that is yet to be gathered keeps its size, and has no blob. */
export function packCommand(command: Command, block: Block, at: number): number {
  const { view } = block;
  const { key, value, opaqueBytes } = command;
  view.setUint8(at + Head.OP, command.op);
  view.setUint8(at + Head.DIALECT, command.dialect);
  view.setUint8(at + Head.KEY_BYTES, key.sizeBytes);
  view.setUint8(at + Head.OPAQUE_BYTES, opaqueBytes);
  view.setInt32(at + Head.OPTIONS, command.options, true);
  view.setInt32(at + Head.FORMAT, command.format, true);
  view.setInt32(at + Head.HASH_HIGH, key.hashHigh, true);
  view.setInt32(at + Head.HASH_LOW, key.hashLow, true);
  view.setInt32(at + Head.CLIENT, command.client, true);
  view.setInt32(at + Head.FD, command.fd, true);
  view.setInt32(at + Head.TICKET, command.ticket, true);
  view.setInt32(at + Head.ALLOWANCE_BYTES, command.allowanceBytes, true);
  view.setUint16(at + Head.ORIGIN, command.origin, true);
  at += Head.SIZE_BYTES;
  if (hasTerms(command)) at = packTerms(command, view, at);

  copy(block, at, key.block, key.at, key.sizeBytes);
  at += key.sizeBytes;
  if (opaqueBytes !== 0) copy(block, at, command.opaqueBlock, command.opaqueAt, opaqueBytes);
  at += opaqueBytes;

  if (!command.carriesValue) return at;
  if (value.sizeBytes > ValueLimit.INLINE_MAX_BYTES) {
    view.setFloat64(at, value.blob, true);
    return at + Packing.BLOB_ADDRESS_BYTES;
  }
  value.copyTo(block, at, value.sizeBytes);
  return at + value.sizeBytes;
}

/** Returns the end. The key, the opaque and an inline value are left pointing into the block. */
export function unpackCommand(block: Block, at: number, into: Command): number {
  const { view } = block;
  const { key, value } = into;
  const keyBytes = view.getUint8(at + Head.KEY_BYTES);
  const opaqueBytes = view.getUint8(at + Head.OPAQUE_BYTES);
  into.begin(
    view.getUint8(at + Head.DIALECT),
    view.getUint8(at + Head.OP),
    view.getInt32(at + Head.OPTIONS, true),
  );
  into.format = view.getInt32(at + Head.FORMAT, true);
  key.hashHigh = view.getInt32(at + Head.HASH_HIGH, true);
  key.hashLow = view.getInt32(at + Head.HASH_LOW, true);
  into.client = view.getInt32(at + Head.CLIENT, true);
  into.fd = view.getInt32(at + Head.FD, true);
  into.ticket = view.getInt32(at + Head.TICKET, true);
  into.allowanceBytes = view.getInt32(at + Head.ALLOWANCE_BYTES, true);
  into.origin = view.getUint16(at + Head.ORIGIN, true);
  at += Head.SIZE_BYTES;
  if (hasTerms(into)) at = unpackTerms(view, at, into);

  key.set(block, at, keyBytes);
  at += keyBytes;
  if (opaqueBytes !== 0) into.setOpaque(block, at, opaqueBytes);
  at += opaqueBytes;

  if (!into.carriesValue) return at;
  if (value.sizeBytes > ValueLimit.INLINE_MAX_BYTES) {
    value.setBlob(view.getFloat64(at, true), value.sizeBytes);
    return at + Packing.BLOB_ADDRESS_BYTES;
  }
  value.setInline(block, at, value.sizeBytes);
  return at + value.sizeBytes;
}

/** Adds a packed command's key to the lookahead's batch. */
export function previewPacked({ view }: Block, at: number, lookahead: Lookahead): void {
  lookahead.add(view.getInt32(at + Head.HASH_HIGH, true), view.getInt32(at + Head.HASH_LOW, true));
}

function packTerms(command: Command, view: DataView, at: number): number {
  view.setInt32(at + Terms.CLIENT_FLAGS, command.clientFlags, true);
  view.setInt32(at + Terms.EXPTIME, command.exptime, true);
  view.setInt32(at + Terms.EXPIRY_STEPS, command.expirySteps, true);
  view.setInt32(at + Terms.VALUE_BYTES, command.value.sizeBytes, true);
  at += Terms.SIZE_BYTES;
  if (!hasNumbers(command)) return at;
  packUint64(command.cas, view, at + Numbers.CAS);
  packUint64(command.newCas, view, at + Numbers.NEW_CAS);
  packUint64(command.delta, view, at + Numbers.DELTA);
  packUint64(command.initial, view, at + Numbers.INITIAL);
  view.setInt32(at + Numbers.VIVIFY_EXPTIME, command.vivifyExptime, true);
  view.setInt32(at + Numbers.RECACHE_EXPTIME, command.recacheExptime, true);
  return at + Numbers.SIZE_BYTES;
}

function unpackTerms(view: DataView, at: number, into: Command): number {
  into.clientFlags = view.getInt32(at + Terms.CLIENT_FLAGS, true);
  into.exptime = view.getInt32(at + Terms.EXPTIME, true);
  into.expirySteps = view.getInt32(at + Terms.EXPIRY_STEPS, true);
  into.value.setInline(NO_BLOCK, 0, view.getInt32(at + Terms.VALUE_BYTES, true));
  at += Terms.SIZE_BYTES;
  if (!hasNumbers(into)) return at;
  unpackUint64(view, at + Numbers.CAS, into.cas);
  unpackUint64(view, at + Numbers.NEW_CAS, into.newCas);
  unpackUint64(view, at + Numbers.DELTA, into.delta);
  unpackUint64(view, at + Numbers.INITIAL, into.initial);
  into.vivifyExptime = view.getInt32(at + Numbers.VIVIFY_EXPTIME, true);
  into.recacheExptime = view.getInt32(at + Numbers.RECACHE_EXPTIME, true);
  return at + Numbers.SIZE_BYTES;
}

function packUint64(number: Uint64, view: DataView, at: number): void {
  view.setInt32(at, number.low, true);
  view.setInt32(at + 4, number.high, true);
}

function unpackUint64(view: DataView, at: number, into: Uint64): void {
  into.set(view.getInt32(at + 4, true), view.getInt32(at, true));
}
