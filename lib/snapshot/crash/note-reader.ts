import { type Block, withBlock } from "../../io/block";
import { FileError } from "../file-error";
import { readFully } from "../frame-reader";
import {
  Chunk,
  Distrust,
  Note,
  type NoteFile,
  NoteWord,
  extraWordsOf,
  mix,
  ringOffsetOf,
  seedOf,
  slotOffsetOf,
} from "./note-format";

/** The note's further words start at `words[at]`. They are valid during the call. */
export type NoteVisitor = (kind: Note, operand: number, words: Int32Array, at: number) => void;

const DAMAGED = "the crash notes are damaged";

/** Shows `visit` every note of a dead process, in order. Throws a FileError unless it has them all. */
export function readNotes(file: NoteFile, visit: NoteVisitor): void {
  const { sizes } = file;
  withBlock(sizes.chunkBytes, (block) => {
    const words = new Int32Array(block.view.buffer);
    const pointer = readPointer(file.fd, block);
    let slot = pointer % Chunk.SLOT_RANGE;
    for (let sequence = Math.floor(pointer / Chunk.SLOT_RANGE); slot >= 0; sequence++) {
      const seed = seedOf(file.salt, sequence, slot);
      // A chunk has a slot from its start, but lies there only once it is full and has been written.
      const endWord =
        readChunk(file.fd, slotOffsetOf(slot, sizes), block, words, seed) ??
        readChunk(file.fd, ringOffsetOf(sequence, sizes), block, words, seed);
      if (endWord === undefined) throw new FileError(DAMAGED);
      slot = visitChunk(words, endWord, visit);
    }
  });
}

function readPointer(fd: number, block: Block): number {
  const pointer = readFully(fd, block, 0, 8) === 8 ? block.view.getFloat64(0, true) : NaN;
  const distrust: Distrust = pointer;
  if (distrust === Distrust.UNWRITTEN) {
    throw new FileError("the last run could not write its crash notes");
  }
  if (distrust === Distrust.INTERNAL_ERROR) {
    throw new FileError("the last run ended in an internal error");
  }
  if (!Number.isSafeInteger(pointer) || pointer < 0) throw new FileError(DAMAGED);
  return pointer;
}

/** Returns the index of the word after its notes, or nothing if the chunk is not there whole. */
function readChunk(
  fd: number,
  offsetBytes: number,
  block: Block,
  words: Int32Array,
  seed: number,
): number | undefined {
  if (readFully(fd, block, offsetBytes, block.sizeBytes) < block.sizeBytes) return undefined;
  const commit = block.view.getFloat64(0, true);
  const endWord = commit % Chunk.COMMIT_RANGE;
  if (!Number.isSafeInteger(commit) || endWord < Chunk.FIRST_WORD || endWord > words.length) {
    return undefined;
  }
  let checksum = seed;
  for (let at = Chunk.FIRST_WORD; at < endWord; at++) checksum = mix(checksum, words[at]);
  return checksum >>> 0 === Math.floor(commit / Chunk.COMMIT_RANGE) ? endWord : undefined;
}

/** Returns the slot of the next chunk, or -1 if this is the last. */
function visitChunk(words: Int32Array, endWord: number, visit: NoteVisitor): number {
  for (let at: number = Chunk.FIRST_WORD; at < endWord;) {
    const first = words[at + NoteWord.KIND_AND_HIGH];
    const kind: Note = first & NoteWord.KIND_MASK;
    const operand = (first >>> NoteWord.KIND_BITS) * 2 ** 32 + (words[at + NoteWord.LOW] >>> 0);
    if (kind === Note.NEXT) return operand;
    visit(kind, operand, words, at + NoteWord.COUNT);
    at += NoteWord.COUNT + extraWordsOf(kind);
  }
  return -1;
}
