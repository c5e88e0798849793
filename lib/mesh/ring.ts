import { type Block, copy } from "../io/block";

/** In bytes. */
export const enum RingLayout {
  /** i32 each, on a cache line of its own: how far writers have claimed, and the reader has read. */
  CLAIMED = 0,
  READ = 64,
  DATA = 128,
  /** A batch starts on a line, with its size as an i32. That is 0 until the rest is in place. */
  LINE_BYTES = 64,
  BODY = 4,
  BODY_MAX_BYTES = (64 << 10) - BODY,
  /** A batch never wraps. One that starts near the end runs on into room that is kept for that. */
  OVERHEAD_BYTES = DATA + BODY + BODY_MAX_BYTES,
}

/** What a batch takes of its ring. */
export function ringBytesOf(bodyBytes: number): number {
  return (RingLayout.BODY + bodyBytes + RingLayout.LINE_BYTES - 1) & -RingLayout.LINE_BYTES;
}

/**
 * Batches of bytes from any number of threads to one, in the order in which their room was claimed.
 * Nobody waits for a lock. Positions count bytes and wrap at 2^32.
 *
 * Each hand-over is an atomic store that follows the bytes which it vouches for, and an atomic load
 * that comes before their use: a batch's size one way, the reader's position the other.
 */
export class Ring {
  private readonly claimedAt: number;
  private readonly readAt: number;
  private readonly dataAt: number;
  /** The reader's own copy of its position. */
  private position = 0;

  /** `words` is a view of all of `block`, and the ring starts at `at`. Its capacity is a power of 2. */
  constructor(
    readonly block: Block,
    private readonly words: Int32Array,
    at: number,
    private readonly capacityBytes: number,
  ) {
    this.claimedAt = (at + RingLayout.CLAIMED) >> 2;
    this.readAt = (at + RingLayout.READ) >> 2;
    this.dataAt = at + RingLayout.DATA;
  }

  /** What is claimed and not yet read. It may count a little that has been read meanwhile. */
  get usedBytes(): number {
    const read = Atomics.load(this.words, this.readAt);
    return (Atomics.load(this.words, this.claimedAt) - read) | 0;
  }

  hasRoomFor(bodyBytes: number): boolean {
    return this.usedBytes + ringBytesOf(bodyBytes) <= this.capacityBytes;
  }

  /** Copies in a batch of 1 to BODY_MAX_BYTES. Returns false if there is no room. */
  append(from: Block, start: number, bodyBytes: number): boolean {
    const { words, claimedAt } = this;
    const bytes = ringBytesOf(bodyBytes);
    let claimed: number;
    do {
      claimed = Atomics.load(words, claimedAt);
      const usedBytes = (claimed - Atomics.load(words, this.readAt)) | 0;
      if (usedBytes + bytes > this.capacityBytes) return false;
    } while (Atomics.compareExchange(words, claimedAt, claimed, claimed + bytes) !== claimed);
    const at = this.offsetOf(claimed);
    copy(this.block, at + RingLayout.BODY, from, start, bodyBytes);
    Atomics.store(words, at >> 2, bodyBytes);
    return true;
  }

  /** For the reader, as is all below: the size of the next batch, or 0 if none is complete. */
  get nextBytes(): number {
    return Atomics.load(this.words, this.offsetOf(this.position) >> 2);
  }

  /**
   * Cheaper than `nextBytes`, but it may miss a batch that has only just come. It sees any that
   * came before something which this thread has since heard of, from the kernel or from a ring.
   */
  get seemsEmpty(): boolean {
    return this.words[this.offsetOf(this.position) >> 2] === 0;
  }

  /** Where in `block` the body of the next batch is. */
  get nextAt(): number {
    return this.offsetOf(this.position) + RingLayout.BODY;
  }

  /** Frees the next batch, and returns what that took of the ring. */
  release(bodyBytes: number): number {
    const { words } = this;
    const bytes = ringBytesOf(bodyBytes);
    const start = this.offsetOf(this.position);
    // A later batch may start on any of these lines, and must not seem complete.
    for (let at = start; at < start + bytes; at += RingLayout.LINE_BYTES) words[at >> 2] = 0;
    this.position = (this.position + bytes) | 0;
    Atomics.store(words, this.readAt, this.position);
    return bytes;
  }

  private offsetOf(position: number): number {
    return this.dataAt + (position & (this.capacityBytes - 1));
  }
}
