import { constants } from "node:os";
import { describeErrno } from "../../base/errno";
import { Counter } from "../../base/stats";
import { Block } from "../../io/block";
import { filesystem } from "../../io/filesystem";
import type { Disk } from "../../io/interfaces";
import { countWear } from "./crash-wear";
import {
  Chunk,
  Distrust,
  Note,
  type NoteFile,
  NoteWord,
  extraWordsOf,
  mix,
  ringBytesOf,
  ringOffsetOf,
  seedOf,
  slotOffsetOf,
} from "./note-format";

/** A file of notes whose ring has been mapped. */
export interface MappedNoteFile extends NoteFile {
  ringAddress: number;
}

/**
 * Appends notes to a chain. A note is in the kernel's hands, and so outlives the process, as soon as
 * `add` returns. Full chunks are written to their slots in the background, to make room in the ring.
 *
 * Nothing here waits. If the disk fails or falls a whole ring behind, the file says from then on
 * that it is not to be believed, and notes are dropped until `begin` starts another chain.
 */
export class NoteWriter {
  /** False while notes are dropped. */
  isOpen = false;
  /** Why they are, as a clause, unless no chain has begun yet. */
  failure = "";
  /** What follows the next note whose kind has more words. */
  readonly extra = new Int32Array(extraWordsOf(Note.REGION));
  private readonly words: Int32Array;
  /** The same memory. A DataView might store a double a byte at a time. */
  private readonly doubles: Float64Array;
  private readonly chunkWords: number;

  /** The last chunk: its number, where it lies in `words`, how full it is, and its checksum. */
  private sequence = 0;
  private baseWord = 0;
  private usedWords = 0;
  private checksum = 0;
  /** What all the chunks before it have used. */
  private earlierWords = 0;

  /** The slots of the chain's chunks, oldest first. */
  private readonly slots: number[] = [];
  private readonly freeSlots: number[] = [];
  private slotCount = 0;
  /** By slot: the sequence number of the chunk that is being written to it. */
  private readonly writing = new Map<number, number>();

  constructor(
    private readonly file: MappedNoteFile,
    private readonly disk: Pick<Disk, "write">,
    private readonly counters: Float64Array,
  ) {
    const { buffer } = new Block(file.ringAddress, ringBytesOf(file.sizes)).view;
    this.words = new Int32Array(buffer);
    this.doubles = new Float64Array(buffer);
    this.chunkWords = file.sizes.chunkBytes / 4;
  }

  get chainBytes(): number {
    return 4 * ((this.slots.length - 1) * this.chunkWords + this.usedWords);
  }

  /** The size of all the notes so far. */
  get notedBytes(): number {
    return 4 * (this.earlierWords + this.usedWords);
  }

  /** True if notes that can wait should, to leave the ring to those that cannot. */
  get isBehind(): boolean {
    return this.sequence - this.oldestUnwritten >= this.file.sizes.ringChunks / 4;
  }

  /** `operand` is a whole number from 0 up. */
  readonly add = (kind: Note, operand: number): void => {
    // A chunk always keeps room for the note that ends it.
    const wantedWords = 2 * NoteWord.COUNT + extraWordsOf(kind);
    if (this.usedWords + wantedWords > this.chunkWords) this.nextChunk();
    if (this.isOpen) this.append(kind, operand);
  };

  /** Starts a new chain. The old one is still what a recovery would read, until `startAt`. */
  begin(): number {
    for (const slot of this.slots.splice(0)) this.freeSlots.push(slot);
    this.isOpen = true;
    this.failure = "";
    this.enter(this.prepare());
    return this.sequence;
  }

  /** Ends the last chunk. Returns the number of the next, for `startAt`. */
  nextChunk(): number {
    if (!this.isOpen) return this.sequence;
    const { sequence, slots } = this;
    if (sequence + 1 - this.oldestUnwritten >= this.file.sizes.ringChunks) {
      this.fail("the disk is too slow");
      return sequence;
    }
    const slot = this.prepare();
    this.append(Note.NEXT, slot);
    this.write(sequence, slots[slots.length - 1]);
    this.enter(slot);
    return this.sequence;
  }

  /** Makes this chunk the first. The notes from it on must say all that is to be remembered. */
  startAt(sequence: number): void {
    if (!this.isOpen) return;
    const dropped = this.slots.splice(0, sequence - this.firstSequence);
    this.doubles[0] = (sequence >>> 0) * Chunk.SLOT_RANGE + this.slots[0];
    for (const slot of dropped) this.freeSlots.push(slot);
  }

  distrust(cause: Distrust): void {
    this.doubles[0] = cause;
    this.isOpen = false;
  }

  private get firstSequence(): number {
    return this.sequence + 1 - this.slots.length;
  }

  /** The oldest chunk of the chain that only the ring has. */
  private get oldestUnwritten(): number {
    let oldest = this.sequence;
    if (this.writing.size === 0) return oldest;
    for (const sequence of this.writing.values()) {
      if (sequence >= this.firstSequence) oldest = Math.min(oldest, sequence);
    }
    return oldest;
  }

  private readonly append = (kind: Note, operand: number): void => {
    const { words, extra } = this;
    const at = this.baseWord + this.usedWords;
    const first = kind | ((operand / 2 ** 32) << NoteWord.KIND_BITS);
    const low = operand | 0;
    const extraWords = extraWordsOf(kind);
    words[at + NoteWord.KIND_AND_HIGH] = first;
    words[at + NoteWord.LOW] = low;
    let checksum = mix(mix(this.checksum, first), low);
    for (let index = 0; index < extraWords; index++) {
      checksum = mix(checksum, (words[at + NoteWord.COUNT + index] = extra[index]));
    }
    this.checksum = checksum;
    this.usedWords += NoteWord.COUNT + extraWords;
    // Whoever reads this has seen the process end, which makes all its stores visible. So it is
    // enough that this one comes last in the program, and no fence is needed.
    this.doubles[this.baseWord >> 1] = commitOf(checksum, this.usedWords);
  };

  /** Empties the ring's place for the chunk after the last, and returns the slot that it is to have. */
  private prepare(): number {
    const { freeSlots, file } = this;
    // Two writes to one slot could land in either order.
    const index = freeSlots.findLastIndex((slot) => !this.writing.has(slot));
    const slot = index < 0 ? this.slotCount++ : freeSlots.splice(index, 1)[0];
    const sequence = this.sequence + 1;
    const commit = commitOf(seedOf(file.salt, sequence, slot), Chunk.FIRST_WORD);
    this.doubles[ringOffsetOf(sequence, file.sizes) / 8] = commit;
    return slot;
  }

  private enter(slot: number): void {
    this.baseWord = (ringOffsetOf(++this.sequence, this.file.sizes) / 4) | 0;
    this.earlierWords += this.usedWords;
    this.usedWords = Chunk.FIRST_WORD;
    this.checksum = seedOf(this.file.salt, this.sequence, slot);
    this.slots.push(slot);
  }

  private write(sequence: number, slot: number): void {
    const { fd, ringAddress, sizes } = this.file;
    const address = ringAddress + ringOffsetOf(sequence, sizes);
    this.writing.set(slot, sequence);
    this.disk.write(fd, slotOffsetOf(slot, sizes), address, sizes.chunkBytes, {
      onDiskDone: (result) => {
        this.writing.delete(slot);
        if (result === sizes.chunkBytes) return countWear(this.counters, result);
        this.counters[Counter.crash_write_errors]++;
        if (sequence < this.firstSequence) return;
        this.fail(result < 0 ? describeErrno(result) : "a write came up short");
        // Notes that are of no use must not keep flash from growing, or a stop from saving.
        if (result !== -constants.errno.ENOSPC) return;
        filesystem.punchHole(fd, slotOffsetOf(0, sizes), this.slotCount * sizes.chunkBytes);
      },
    });
  }

  private fail(cause: string): void {
    if (!this.isOpen) return;
    this.distrust(Distrust.UNWRITTEN);
    this.failure = cause;
  }
}

function commitOf(checksum: number, usedWords: number): number {
  return (checksum >>> 0) * Chunk.COMMIT_RANGE + usedWords;
}
