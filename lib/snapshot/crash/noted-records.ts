import type { RecordTraits } from "../../flash/flash-record";
import { Block, memory } from "../../io/block";
import { EarlierRegions } from "./earlier-regions";
import { Note, type NoteFile, Trait, extraWordsOf } from "./note-format";
import { readNotes } from "./note-reader";

/** A sorted note starts with its record's offset in the region, whose low bits are free for its kind. */
const KIND_MASK = 3;
/** No two records start within 2^3 bytes of each other. */
const OFFSET_SHIFT = 3;
/** The most that the last notes of a region's records can take, for each of its bytes, twice over. */
const ROOM_BYTES_PER_REGION_BYTE = 4;

/** Where one region's notes lie, in words. */
const enum Range {
  START,
  END,
  LIMIT,
  COUNT,
}

/**
 * What a dead run's notes say of each record. They are in the order of time, and a recovery goes by
 * region, so they are sorted in RAM: as many regions as fit, for each pass through the file.
 */
export class NotedRecords {
  readonly regions = new EarlierRegions();
  casCeiling = 0;
  flushAtSeconds = Infinity;
  /** The room that the regions still to be loaded need. */
  leftBytes = 0;
  /** Of the selected region: the owned records that have not been taken. */
  untakenCount = 0;

  private readonly traits = { marks: 0, expiresAt: 0, casLow: 0, casHigh: 0, clientFlags: 0 };
  /** By region: how many words its notes take. */
  private readonly wordCounts: number[] = [];
  private readonly ranges: Int32Array;
  private batch: Block | undefined = undefined;
  private words: Int32Array = new Int32Array(0);
  /** By offset in one region: one more than the index of the last note of the record there, or 0. */
  private readonly lastNotes: Int32Array;
  private selected = -1;

  /** Throws a FileError unless the notes are whole. */
  constructor(
    private readonly file: NoteFile,
    private readonly regionBytes: number,
  ) {
    const { regions, wordCounts } = this;
    this.lastNotes = new Int32Array(regionBytes >> OFFSET_SHIFT);
    readNotes(file, (kind, operand, words, at) => {
      if (kind === Note.CAS_CEILING) {
        this.casCeiling = operand;
      } else if (kind === Note.FLUSH_AT) {
        this.flushAtSeconds = operand;
      } else if (kind === Note.REGION) {
        const isReused = regions.ageOf(words[at]) !== operand;
        regions.set(new DataView(words.buffer), 4 * at, operand);
        while (wordCounts.length < regions.limit) wordCounts.push(0);
        if (isReused) wordCounts[words[at]] = 0;
      } else {
        const region = Math.floor(operand / regionBytes);
        if (regions.ageOf(region) > 0) wordCounts[region] += 1 + extraWordsOf(kind);
      }
    });
    this.ranges = new Int32Array(Range.COUNT * regions.limit);
    for (let region = 0; region < regions.limit; region++) this.leftBytes += this.roomOf(region);
  }

  /** Sorts the notes of as many of these regions as fit, and at least one. Returns those regions. */
  load(wanted: Int32Array, maxBytes: number): Int32Array {
    const { ranges } = this;
    this.close();
    ranges.fill(0);
    let bytes = 0;
    let count = 0;
    for (; count < wanted.length; count++) {
      const roomBytes = this.roomOf(wanted[count]);
      if (count > 0 && bytes + roomBytes > maxBytes) break;
      const at = Range.COUNT * wanted[count];
      ranges[at + Range.START] = ranges[at + Range.END] = bytes / 4;
      ranges[at + Range.LIMIT] = (bytes += roomBytes) / 4;
    }
    this.leftBytes -= bytes;
    this.batch = new Block(memory.map(bytes + 4, false), bytes + 4);
    this.words = new Int32Array(this.batch.view.buffer);
    this.sortNotes();
    const loaded = wanted.subarray(0, count);
    for (const region of loaded) this.condense(region);
    return loaded;
  }

  /** For a region that has been loaded. */
  hasOwners(region: number): boolean {
    const at = Range.COUNT * region;
    return this.ranges[at + Range.END] > this.ranges[at + Range.START];
  }

  /** Makes `isOwned` and `take` answer for this region, which has been loaded. */
  select(region: number): void {
    this.deselect();
    this.selected = region;
    this.untakenCount = this.markLastNotes(region);
  }

  isOwned(offsetBytes: number): boolean {
    const after = this.lastNotes[offsetBytes >> OFFSET_SHIFT];
    return after > 0 && (this.words[after - 1] & ~KIND_MASK) === offsetBytes;
  }

  /** For an owned record, which counts as free from then on. Returns its traits if they were amended. */
  take(offsetBytes: number): RecordTraits | undefined {
    const { words, traits } = this;
    const after = this.lastNotes[offsetBytes >> OFFSET_SHIFT];
    this.lastNotes[offsetBytes >> OFFSET_SHIFT] = 0;
    this.untakenCount--;
    if (kindOf(words[after - 1]) === Note.OWNED) return undefined;
    traits.marks = words[after + Trait.MARKS];
    traits.expiresAt = words[after + Trait.EXPIRES_AT] >>> 0;
    traits.casLow = words[after + Trait.CAS_LOW];
    traits.casHigh = words[after + Trait.CAS_HIGH];
    traits.clientFlags = words[after + Trait.CLIENT_FLAGS];
    return traits;
  }

  /** Gives back the RAM of the regions that are loaded. */
  close(): void {
    this.deselect();
    if (this.batch !== undefined) memory.unmap(this.batch.address, this.batch.sizeBytes);
    this.batch = undefined;
    this.words = new Int32Array(0);
  }

  /** A record can be amended any number of times, so a region may have to be condensed as it loads. */
  private roomOf(region: number): number {
    return Math.min(4 * this.wordCounts[region], ROOM_BYTES_PER_REGION_BYTE * this.regionBytes);
  }

  private sortNotes(): void {
    const { regions, ranges, words, regionBytes } = this;
    /** By region: whether the notes have come to the last of its uses. */
    const isCurrent = new Uint8Array(regions.limit);
    readNotes(this.file, (kind, operand, from, fromAt) => {
      if (kind === Note.REGION) {
        const region = from[fromAt];
        const isWanted = ranges[Range.COUNT * region + Range.LIMIT] > 0;
        isCurrent[region] = Number(isWanted && regions.ageOf(region) === operand);
      }
      if (kind > Note.FREED) return;
      const region = Math.floor(operand / regionBytes);
      if (region >= isCurrent.length || isCurrent[region] === 0) return;
      const range = Range.COUNT * region;
      const extraWords = extraWordsOf(kind);
      if (ranges[range + Range.END] + extraWords >= ranges[range + Range.LIMIT]) {
        this.condense(region);
      }
      let at = ranges[range + Range.END];
      words[at++] = (operand - region * regionBytes) | kind;
      for (let index = 0; index < extraWords; index++) words[at++] = from[fromAt + index];
      ranges[range + Range.END] = at;
    });
  }

  /** Leaves a region only the last note of each record that has an owner. */
  private condense(region: number): void {
    const { words, ranges, lastNotes } = this;
    const range = Range.COUNT * region;
    let end = ranges[range + Range.START];
    this.markLastNotes(region);
    this.forEachNote(region, (at, cell, next) => {
      if (lastNotes[cell] !== at + 1) return;
      lastNotes[cell] = 0;
      if (kindOf(words[at]) === Note.FREED) return;
      for (let from = at; from < next; from++) words[end++] = words[from];
    });
    ranges[range + Range.END] = end;
  }

  /** Returns how many notes the region has. */
  private markLastNotes(region: number): number {
    let count = 0;
    this.forEachNote(region, (at, cell) => {
      this.lastNotes[cell] = at + 1;
      count++;
    });
    return count;
  }

  private deselect(): void {
    if (this.selected >= 0)
      this.forEachNote(this.selected, (_at, cell) => (this.lastNotes[cell] = 0));
    this.selected = -1;
  }

  /** `cell` is the record's index in `lastNotes`. */
  private forEachNote(
    region: number,
    visit: (at: number, cell: number, next: number) => void,
  ): void {
    const { words, ranges } = this;
    const end = ranges[Range.COUNT * region + Range.END];
    for (let at = ranges[Range.COUNT * region + Range.START], next; at < end; at = next) {
      next = at + 1 + extraWordsOf(kindOf(words[at]));
      visit(at, words[at] >> OFFSET_SHIFT, next);
    }
  }
}

function kindOf(word: number): Note {
  return word & KIND_MASK;
}
