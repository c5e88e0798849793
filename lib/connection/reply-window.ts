import { verbOf } from "../insight/traffic/latency";
import { BufferPool } from "../memory/buffer-pool";
import type { Account } from "../memory/ledger";
import { ValueLimit } from "../memory/value";
import type { Command } from "../shard/command";
import { Grant } from "../shard/replies";
import { ReplyQueue } from "./reply-queue";
import type { Piece, ReplySpace } from "./reply-space";

const enum Window {
  /** The most that a connection's replies come to, with the large values that they share. */
  MAX_BYTES = 1024 * 1024,
  /** What a command that waits takes besides its values: its copy, and its reply's framing. */
  COMMAND_BYTES = 384,
  FIRST_GUESS_BYTES = 4096,
  MIN_GUESS_BYTES = 512,
  /** The guess falls by one part in 2^this with each reply that is smaller. */
  GUESS_DECAY_SHIFT = 8,
  /** Enough for `stats`. The few listings that are longer are sent a batch at a time. */
  ADMIN_BYTES = 8192,
}

/** Where the answer to a shard's request for room goes. */
export interface Granter {
  grant(shard: number, client: number, grant: Grant, valueBytes: number): void;
}

/**
 * Reserves memory for a connection's replies, although their sizes are not known when it asks. Each
 * get reserves a guess, which is its allowance. A shard that finds a larger value asks for room
 * first. A large value that is in RAM is shared rather than copied, so it needs room only in the
 * window, and as a rule none from the ledger.
 */
export class ReplyWindow {
  readonly queue: ReplyQueue;
  /** What the input account holds for the large value of the command that is being routed. */
  uploadBytes = 0;
  /** When the input that is being decoded was received. */
  arrivedAtMs = NaN;
  /** As of the last `measure`. */
  private sizeBytes = 0;
  private guessBytes: number = Window.FIRST_GUESS_BYTES;
  private adminBytes = 0;
  /** Places whose shards wait for a grant: one for each shard at most. */
  private readonly wanting: Piece[] = [];

  constructor(
    private readonly space: ReplySpace,
    input: Account,
    private readonly account: Account,
    private readonly connection: { readonly client: number; wake(): void },
  ) {
    this.queue = new ReplyQueue(space, input, account, this);
  }

  get isOpen(): boolean {
    return this.queue.isEmpty || this.queue.heldBytes < this.measure();
  }

  get isWanted(): boolean {
    return this.wanting.length > 0;
  }

  /** The largest value that the next command's reply may bring unasked. */
  get allowanceBytes(): number {
    const roomBytes = this.sizeBytes - this.queue.heldBytes;
    return Math.max(Window.MIN_GUESS_BYTES, Math.min(this.guessBytes, roomBytes));
  }

  /** No further command is read while the queue holds this much. An empty one always takes one. */
  measure(): number {
    const { queue } = this;
    queue.report();
    // The last command to be read must fit too, or each of a crowd would take a little of the margin.
    const roomBytes = this.account.guessRoomBytes - (Window.COMMAND_BYTES + Window.MIN_GUESS_BYTES);
    const sizeBytes = Math.min(Window.MAX_BYTES, queue.heldBytes + roomBytes);
    return (this.sizeBytes = Math.max(1, sizeBytes));
  }

  /** For a command that is not answered at once. */
  keepPlace(place: Piece, shard: number, command: Command): void {
    const { uploadBytes } = this;
    this.uploadBytes = 0;
    let valueBytes = command.carriesValue && uploadBytes === 0 ? command.value.sizeBytes : 0;
    if (command.returnsValue) valueBytes = command.allowanceBytes;
    const bytes = Window.COMMAND_BYTES + valueBytes;
    // The least guess is not rounded up, so that it stays within what an account may always hold.
    const isInline =
      valueBytes > Window.MIN_GUESS_BYTES && valueBytes <= ValueLimit.INLINE_MAX_BYTES;
    const chargeBytes = command.returnsValue && isInline ? copyCostOf(valueBytes) : bytes;
    place.arrivedAtMs = this.arrivedAtMs;
    place.verb = verbOf(command);
    this.queue.keepPlace(place, shard, bytes, chargeBytes, uploadBytes);
  }

  /** Whether the command that is being run may have a larger value after all. Nothing is reserved. */
  hasRoomNow(valueBytes: number, isShared: boolean): boolean {
    const { queue } = this;
    this.setGuess(valueBytes);
    if (!queue.isEmpty && queue.heldBytes + valueBytes > Window.MAX_BYTES) return false;
    queue.report();
    return (isShared && this.space.shares.isSharingFree) || valueBytes <= this.account.roomBytes;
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

  /** Only the oldest reply ever waits for the ledger. Any other waits for those before it. */
  grantWhatFits(granter: Granter): void {
    const { wanting, queue } = this;
    // A local shard goes on at once, and may ask again: that request joins the list's end.
    for (let index = 0; index < wanting.length;) {
      const place = wanting[index];
      if (!this.reserveFor(place)) {
        index++;
        continue;
      }
      wanting.splice(index, 1);
      if (queue.isFirst(place)) this.account.settle();
      const grant = place.isShared ? Grant.SHARED : Grant.OWN;
      granter.grant(place.shard, this.connection.client, grant, place.wantedBytes);
    }
  }

  /** For a connection that has closed: its replies need no room, since they will have no values. */
  grantAllUnread(granter: Granter): void {
    for (const place of this.wanting.splice(0)) {
      granter.grant(place.shard, this.connection.client, Grant.GONE, 0);
    }
  }

  /** For an admin reply, once all others have been sent. Returns false if it has to wait. */
  reserveForAdmin(): boolean {
    const { account } = this;
    if (!account.allowsOrWaits(Window.ADMIN_BYTES)) return false;
    account.add((this.adminBytes = Window.ADMIN_BYTES));
    account.settle();
    return true;
  }

  releaseAdminReservation(): void {
    this.account.add(-this.adminBytes);
    this.adminBytes = 0;
  }

  private reserveFor(place: Piece): boolean {
    const { queue, account } = this;
    const { wantedBytes } = place;
    const isFirst = queue.isFirst(place);
    // An overdraft is for the oldest reply alone, and no later one may take the room it waits for.
    if (!isFirst && (account.mayOverdraw || account.isWaiting)) return false;
    if (!isFirst && queue.heldBytes + wantedBytes > Window.MAX_BYTES) return false;
    queue.report();
    const moreBytes = Math.max(0, Window.COMMAND_BYTES + wantedBytes - place.reservedBytes);
    let chargeBytes = 0;
    place.isShared &&= this.space.shares.isSharingFree;
    if (!place.isShared) {
      const isLarge = wantedBytes > ValueLimit.INLINE_MAX_BYTES;
      const costBytes = isLarge
        ? Window.COMMAND_BYTES + this.space.heap.capacityFor(wantedBytes)
        : copyCostOf(wantedBytes);
      chargeBytes = Math.max(0, costBytes - place.chargedBytes);
      if (!this.charge(chargeBytes, isLarge, isFirst)) return false;
    }
    queue.reserveMore(place, moreBytes, chargeBytes);
    return true;
  }

  private charge(bytes: number, isLarge: boolean, mayWait: boolean): boolean {
    const { account } = this;
    if (isLarge && bytes > 0) {
      if (account.tryReserveLarge(bytes, bytes)) return true;
      if (mayWait) account.waitForLarge(bytes);
      return false;
    }
    if (!(mayWait ? account.allowsOrWaits(bytes) : account.allows(bytes))) return false;
    account.add(bytes);
    return true;
  }

  private setGuess(bytes: number): void {
    this.guessBytes = Math.max(Window.MIN_GUESS_BYTES, Math.min(Window.MAX_BYTES, bytes));
  }
}

/**
 * What a reply with an inline value may take: a buffer of its own, which can be twice its size. It
 * cannot be refused when it comes, so a crowd that had reserved less would use up the ledger's margin.
 */
function copyCostOf(valueBytes: number): number {
  return BufferPool.capacityFor(Window.COMMAND_BYTES + valueBytes);
}
