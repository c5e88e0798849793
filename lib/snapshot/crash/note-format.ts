/**
 * A shard's crash notes are one chain of chunks. Their file has a chunk's room for the pointer to
 * the first, then a ring that holds the newest and is mapped, then slots for those that have left it.
 */

import { RegionField } from "../region-entry";

/** A test makes these small, so that what is rare becomes common. */
export interface NoteSizes {
  /** A whole number of pages, up to 1 MiB. */
  chunkBytes: number;
  /** A power of two. */
  ringChunks: number;
  /** A chain that is shorter is not worth a checkpoint. */
  chainMinBytes: number;
  /** The least RAM in which a recovery sorts notes. */
  batchMinBytes: number;
  /** How far above the last token each note of a ceiling lies. */
  casStep: number;
}

export const NOTE_SIZES: NoteSizes = {
  chunkBytes: 64 * 2 ** 10,
  ringChunks: 32,
  chainMinBytes: 16 * 2 ** 20,
  batchMinBytes: 8 * 2 ** 20,
  casStep: 2 ** 20,
};

/** One shard's file of notes. */
export interface NoteFile {
  fd: number;
  /** Seeds every checksum, so that no chunk of another file passes. */
  salt: number;
  sizes: NoteSizes;
}

/** A note is a kind in one byte and an operand in seven, and then any words that its kind has. */
export const enum Note {
  /** The record at this extent is an item's value, and has that item's traits. */
  OWNED = 1,
  /** The same, but the item's traits are those that follow. */
  AMENDED,
  /** The record at this extent is no longer anyone's. */
  FREED,
  /** The operand is a region's version, and its entry follows, as in a state. */
  REGION,
  /** No CAS token that the shard has made is higher. */
  CAS_CEILING,
  /** The Unix time of a delayed flush_all. */
  FLUSH_AT,
  /** Ends a chunk. The operand is the slot of the next. */
  NEXT,
}

/** Indices of 32-bit words. */
export const enum NoteWord {
  KIND_AND_HIGH = 0,
  LOW = 1,
  COUNT = 2,
  KIND_BITS = 8,
  KIND_MASK = 0xff,
}

/** The words that follow an AMENDED note. */
export const enum Trait {
  MARKS,
  EXPIRES_AT,
  CAS_LOW,
  CAS_HIGH,
  CLIENT_FLAGS,
  COUNT,
}

export const enum Chunk {
  /**
   * The chunk starts with a double: the checksum of its notes times this, plus the index of the word
   * after them. So one store, which a dying process either makes or does not, commits a note.
   */
  COMMIT_RANGE = 2 ** 20,
  FIRST_WORD = 2,
  /** The file starts with a double too: the first chunk's sequence number times this, plus its slot. */
  SLOT_RANGE = 2 ** 21,
}

/** Stands in place of that pointer when the notes are not to be believed. */
export const enum Distrust {
  /** The disk did not take them, or not fast enough. */
  UNWRITTEN = -1,
  INTERNAL_ERROR = -2,
}

export function extraWordsOf(kind: Note): number {
  if (kind === Note.AMENDED) return Trait.COUNT;
  return kind === Note.REGION ? RegionField.SIZE_BYTES / 4 : 0;
}

/** The part of the file that is mapped. */
export function ringBytesOf({ chunkBytes, ringChunks }: NoteSizes): number {
  return (1 + ringChunks) * chunkBytes;
}

export function ringOffsetOf(sequence: number, { chunkBytes, ringChunks }: NoteSizes): number {
  return (1 + (sequence & (ringChunks - 1))) * chunkBytes;
}

export function slotOffsetOf(slot: number, sizes: NoteSizes): number {
  return ringBytesOf(sizes) + slot * sizes.chunkBytes;
}

/** Continues a checksum by a word. Each step can be undone, so a change to one word always shows. */
export function mix(checksum: number, word: number): number {
  const product = Math.imul(checksum ^ word, 0x9e3779b1);
  return product ^ (product >>> 15);
}

/** The checksum of a chunk that has no notes. */
export function seedOf(salt: number, sequence: number, slot: number): number {
  return mix(mix(salt, sequence | 0), slot);
}
