import { REPLY_WINDOW_BYTES } from "../memory/memory-budget";
import { UNLIMITED_ALLOWANCE } from "../shard/shard";
import { ReplyQueue } from "./reply-queue";
import type { Piece, ReplySpace } from "./reply-space";

const enum Window {
  WIDE_BYTES = 1024 * 1024,
  /** Each connection's window while the worker's, which they share, is full. */
  NARROW_BYTES = 16 * 1024,
  /** What a command that waits takes besides its values: its copy, and its reply's framing. */
  COMMAND_BYTES = 512,
  FIRST_GUESS_BYTES = 4096,
  MIN_GUESS_BYTES = 512,
  /** The guess falls by one part in 2^this with each reply that is smaller. */
  GUESS_DECAY_SHIFT = 8,
}

/** Where the answer to a shard's request for room goes. */
export interface Granter {
  grant(shard: number, client: number, isGone: boolean): void;
}

/**
 * Bounds the replies that a connection has outstanding, although their sizes are not known when
 * it asks. Each reserves a guess, which is its allowance. A shard that finds a larger value asks
 * for room first, and gets it when the window has that much or all earlier replies have left.
 */
export class ReplyWindow {
  readonly queue: ReplyQueue;
  private guessBytes: number = Window.FIRST_GUESS_BYTES;
  /** Places whose shards wait for a grant: one for each shard at most. */
  private readonly wanting: Piece[] = [];

  constructor(
    private readonly space: ReplySpace,
    private readonly connection: { readonly client: number; wake(): void },
  ) {
    this.queue = new ReplyQueue(space, this);
  }

  /** No further command is read while the queue holds this much. */
  get sizeBytes(): number {
    return this.space.heldBytes < REPLY_WINDOW_BYTES ? Window.WIDE_BYTES : Window.NARROW_BYTES;
  }

  get isOpen(): boolean {
    return this.queue.heldBytes < this.sizeBytes;
  }

  get isWanted(): boolean {
    return this.wanting.length > 0;
  }

  /** The largest value that the next command's reply may bring unasked. */
  get allowanceBytes(): number {
    return this.queue.isEmpty ? UNLIMITED_ALLOWANCE : this.guessBytes;
  }

  /** What to reserve for a command that is not answered at once. */
  reservationFor(returnsValue: boolean, sentValueBytes: number): number {
    return Window.COMMAND_BYTES + (returnsValue ? this.guessBytes : sentValueBytes);
  }

  onPlaceFilled(replyBytes: number): void {
    const decayed = this.guessBytes - (this.guessBytes >> Window.GUESS_DECAY_SHIFT);
    this.setGuess(Math.max(decayed, replyBytes));
    this.connection.wake();
  }

  onRoomWanted(place: Piece): void {
    this.setGuess(place.wantedBytes);
    this.wanting.push(place);
    this.connection.wake();
  }

  grantWhatFits(granter: Granter): void {
    const { wanting, queue } = this;
    // A local shard goes on at once, and may ask again: that request joins the list's end.
    for (let index = 0; index < wanting.length;) {
      const place = wanting[index];
      if (queue.isFirst(place) || queue.heldBytes + place.wantedBytes <= this.sizeBytes) {
        wanting.splice(index, 1);
        queue.reserveMore(place, place.wantedBytes);
        granter.grant(place.shard, this.connection.client, false);
      } else {
        index++;
      }
    }
  }

  /** For a connection that has closed: its replies need no room, since they will have no values. */
  grantAllUnread(granter: Granter): void {
    for (const place of this.wanting.splice(0)) {
      granter.grant(place.shard, this.connection.client, true);
    }
  }

  private setGuess(bytes: number): void {
    this.guessBytes = Math.max(Window.MIN_GUESS_BYTES, Math.min(Window.WIDE_BYTES, bytes));
  }
}
