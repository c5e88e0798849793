import { type Block, NO_BLOCK } from "../../io/block";
import { Sign, parseDecimal, parseUint64 } from "../../shard/decimal";
import { Uint64 } from "../../shard/uint64";
import { type Key, KeyLimit } from "../../table/key";
import { ProtocolLimit } from "../limits";
import { Ascii, matches, skipSpaces, skipWord } from "./ascii";

export const NO_LENGTH = -1;

const enum Words {
  /** More than any command looks at. */
  KEPT = ProtocolLimit.META_WORDS + 1,
}

/** Where the text of the line from `start` to the LF ends: before a CR, if there is one. */
export function textEndOf(view: DataView, start: number, lineFeedAt: number): number {
  const hasReturn = lineFeedAt > start && view.getUint8(lineFeedAt - 1) === Ascii.CR;
  return hasReturn ? lineFeedAt - 1 : lineFeedAt;
}

/** The words of one command line, as ranges of the input. Word 0 is the verb. */
export class Line {
  input: Block = NO_BLOCK;
  count = 0;
  /** Left by the last successful `parseExptime` or `parseClientFlags`. */
  parsed = 0;
  private readonly starts = new Int32Array(Words.KEPT);
  private readonly ends = new Int32Array(Words.KEPT);
  private lastStart = 0;
  private lastEnd = 0;
  private readonly number = new Uint64();

  split(input: Block, at: number, end: number): void {
    const { view } = input;
    this.input = input;
    let count = 0;
    for (at = skipSpaces(view, at, end); at < end; count++) {
      const wordEnd = skipWord(view, at, end);
      if (count < Words.KEPT) {
        this.starts[count] = at;
        this.ends[count] = wordEnd;
      }
      this.lastStart = at;
      this.lastEnd = wordEnd;
      at = skipSpaces(view, wordEnd, end);
    }
    this.count = count;
  }

  start(word: number): number {
    return this.starts[word];
  }

  end(word: number): number {
    return this.ends[word];
  }

  is(word: number, text: string): boolean {
    return word < this.count && matches(this.input.view, this.start(word), this.end(word), text);
  }

  /** The key itself may be called noreply. */
  get saysNoreply(): boolean {
    return this.count > 2 && matches(this.input.view, this.lastStart, this.lastEnd, "noreply");
  }

  /** Points the key at word 1. False if that is too long. */
  takeKey(key: Key): boolean {
    key.set(this.input, this.start(1), this.end(1) - this.start(1));
    return key.sizeBytes <= KeyLimit.MAX_BYTES;
  }

  /** In each of these, `skip` bytes of the word come before the number. */
  parseUint64(word: number, skip: number, into: Uint64): boolean {
    return parseUint64(this.input.view, this.start(word) + skip, this.end(word), into);
  }

  parseClientFlags(word: number, skip: number): boolean {
    if (!this.parseUint64(word, skip, this.number) || this.number.high !== 0) return false;
    this.parsed = this.number.low;
    return true;
  }

  /** As in memcached, a 64-bit number is accepted and wraps to 32 bits. */
  parseExptime(word: number, skip: number): boolean {
    const { number } = this;
    const sign = parseDecimal(this.input.view, this.start(word) + skip, this.end(word), number);
    if (sign === Sign.INVALID || number.high < 0) return false;
    this.parsed = sign === Sign.NEGATIVE ? -number.low | 0 : number.low;
    return true;
  }

  /** Returns the length of a value, or NO_LENGTH. */
  parseLength(word: number): number {
    const { number } = this;
    if (word >= this.count || !this.parseUint64(word, 0, number)) return NO_LENGTH;
    const fits = number.high === 0 && number.low >>> 0 <= ProtocolLimit.TEXT_VALUE_BYTES;
    return fits ? number.low : NO_LENGTH;
  }
}

/** The line that this thread is decoding. */
export const scratchLine = new Line();
