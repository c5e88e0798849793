/**
 * Decides how much memory each client may make a worker hold. docs/memory.md has the rules, and the
 * argument that somebody can always go on.
 */

import { assert } from "../base/assert";
import type { Block } from "../io/block";
import { type BufferSource, SocketLimit } from "../io/interfaces";
import type { BufferPool } from "./buffer-pool";
import { CLIENTS_BYTES, type Shares } from "./shares";

export const enum LedgerLimit {
  /** What an account may always hold, outside the ledger's count. A small request needs no more. */
  EXEMPT_BYTES = 1024,
  /**
   * An account may hold so much only while a margin stays free: so many times as much, or if that
   * is less, twice as much and 1 MiB. So no crowd can take what a smaller request needs.
   */
  SMALL_MARGIN_TIMES = 32,
  LARGE_MARGIN_TIMES = 2,
  LARGE_MARGIN_BYTES = 1 << 20,
  /**
   * Guesses leave this much more. They shrink to fit, so a crowd's would take every margin in turn,
   * and then sit on it while the crowd waits for what it really needs.
   */
  GUESS_MARGIN_BYTES = 384 << 10,
  /** A turn's receives, which nobody can reserve for, take at most two thirds of what is free. */
  FREE_BYTES_PER_PORTION_BYTE = 192,
  PORTION_MIN_BYTES = 512,
}

/** Output is what lets input go, so each has a senior of its own, and never waits for the other's. */
export const enum Side {
  INPUT,
  OUTPUT,
}

export interface AccountHolder {
  /** True if the memory that it waits for is all that keeps its oldest command from going on. */
  isOnlyShortOfMemory(side: Side): boolean;
  /** What it waited for can be had during this call. */
  onRoom(side: Side): void;
}

/** What one connection holds on one side: buffers, and reservations for what is yet to come. */
export class Account implements BufferSource {
  heldBytes = 0;
  /** What it waits to add, or 0. */
  wantedBytes = 0;
  /** Whether that is for a large value, which may borrow. */
  wantsLargeValue = false;
  /** The part of `heldBytes` that comes out of the room that items leave in -m. */
  borrowedBytes = 0;
  /** The part that the ledger counts. */
  countedBytes = 0;
  /** The senior may take whatever it needs until its command is done, and that is not counted. */
  isSenior = false;
  mayOverdraw = false;

  constructor(
    private readonly ledger: Ledger,
    readonly side: Side,
    readonly holder: AccountHolder,
  ) {}

  get isWaiting(): boolean {
    return this.wantedBytes > 0;
  }

  /** How much more the margin lets it hold. It may be negative. */
  get roomBytes(): number {
    const reachBytes = this.ledger.freeBytes + this.countedBytes;
    return limitWithin(reachBytes) - (this.heldBytes - this.borrowedBytes);
  }

  /** The same, for replies whose size is not known yet. */
  get guessRoomBytes(): number {
    const reachBytes = this.ledger.freeBytes + this.countedBytes - LedgerLimit.GUESS_MARGIN_BYTES;
    return limitWithin(reachBytes) - (this.heldBytes - this.borrowedBytes);
  }

  /** Whether it may take so much more now. */
  allows(bytes: number): boolean {
    return bytes <= 0 || this.mayOverdraw || bytes <= this.roomBytes;
  }

  /** The same, but if not it joins the queue. */
  allowsOrWaits(bytes: number): boolean {
    if (this.allows(bytes)) return true;
    this.ledger.enqueue(this, bytes, false);
    return false;
  }

  /**
   * Reserves the next `bytes` of a large value, if there is room for all `leftBytes` of it: starting
   * what cannot end would only tie memory up.
   */
  tryReserveLarge(bytes: number, leftBytes: number): boolean {
    if (leftBytes > this.roomBytes) {
      const { shares } = this.ledger;
      if (leftBytes <= shares.lendableBytes) {
        this.borrowedBytes += bytes;
        shares.addBorrowed(bytes);
      } else if (!this.mayOverdraw) {
        return false;
      }
    }
    this.add(bytes);
    return true;
  }

  waitForLarge(leftBytes: number): void {
    this.ledger.enqueue(this, leftBytes, true);
  }

  /** Counts memory that it was allowed, or that has come unasked. A negative amount releases. */
  add(bytes: number): void {
    this.heldBytes += bytes;
    assert(this.heldBytes >= 0, "an account released more than it held");
    if (this.borrowedBytes > this.heldBytes) {
      this.ledger.shares.addBorrowed(this.heldBytes - this.borrowedBytes);
      this.borrowedBytes = this.heldBytes;
    }
    if (this.countedBytes > 0 || this.heldBytes > LedgerLimit.EXEMPT_BYTES) this.recount();
    // A waiter that now holds less needs less to be free.
    if (this.wantedBytes > 0 && bytes < 0) this.ledger.noteNeed(this);
  }

  take(minBytes: number): Block {
    const block = this.ledger.pool.takeUnaligned(minBytes);
    this.add(block.sizeBytes);
    return block;
  }

  give(block: Block): void {
    this.add(-block.sizeBytes);
    this.ledger.pool.give(block);
  }

  /** The command that it was short of memory for has got its memory, or has been given up. */
  settle(): void {
    this.mayOverdraw = false;
    if (this.wantedBytes > 0) this.ledger.dequeue(this);
  }

  recount(): void {
    const ownBytes = this.heldBytes - this.borrowedBytes - LedgerLimit.EXEMPT_BYTES;
    // What a senior held before stays counted. Otherwise others would take its place meanwhile.
    const countedBytes = Math.max(
      0,
      this.isSenior ? Math.min(ownBytes, this.countedBytes) : ownBytes,
    );
    this.ledger.freeBytes -= countedBytes - this.countedBytes;
    this.countedBytes = countedBytes;
  }
}

/** One worker's accounts, and the queue of those that wait. */
export class Ledger {
  /** It can fall below zero, by what a turn's receives bring. */
  freeBytes: number = CLIENTS_BYTES;
  private readonly queue: Account[] = [];
  /** No waiter can go on with less free than this, so the queue need not be looked at. */
  private leastFreeBytes = Infinity;
  private leastLargeBytes = Infinity;
  private readonly seniors: (Account | undefined)[] = [undefined, undefined];
  /**
   * The queue is served from both ends in turn. So nobody waits for ever, and a crowd that will
   * stall as soon as it has memory does not stand between a newcomer and its own.
   */
  private isNewestFirst = false;
  private readonly isNewestSenior = [false, false];

  constructor(
    readonly pool: BufferPool,
    readonly shares: Shares,
  ) {}

  get waiterCount(): number {
    return this.queue.length;
  }

  /** True if a client that holds memory, and has `ownWaiterCount` accounts waiting, is in another's way. */
  isWantedByOthers(ownWaiterCount: number): boolean {
    return this.queue.length > ownWaiterCount || this.freeBytes < 0;
  }

  /** How much one receive may bring unasked. It is a power of two, as buffers are. */
  get portionBytes(): number {
    const bytes = (this.freeBytes / LedgerLimit.FREE_BYTES_PER_PORTION_BYTE) | 0;
    if (bytes >= SocketLimit.RECEIVE_BYTES) return SocketLimit.RECEIVE_BYTES;
    return 1 << (31 - Math.clz32(Math.max(bytes, LedgerLimit.PORTION_MIN_BYTES)));
  }

  /** True if `work` has something to do now. */
  get hasWork(): boolean {
    if (this.queue.length === 0) return false;
    return this.mayServe || this.hasVacancy(Side.INPUT) || this.hasVacancy(Side.OUTPUT);
  }

  enqueue(account: Account, bytes: number, isLargeValue: boolean): void {
    if (!account.isWaiting) this.queue.push(account);
    account.wantedBytes = bytes;
    account.wantsLargeValue = isLargeValue;
    this.noteNeed(account);
  }

  dequeue(account: Account): void {
    this.queue.splice(this.queue.indexOf(account), 1);
    account.wantedBytes = 0;
  }

  /** Once a turn: lets waiters go on. */
  work(): void {
    this.retireSenior(Side.INPUT);
    this.retireSenior(Side.OUTPUT);
    if (this.queue.length === 0) return;
    if (this.mayServe) this.serveWhatFits();
    this.appointSenior(Side.INPUT);
    this.appointSenior(Side.OUTPUT);
  }

  private get mayServe(): boolean {
    if (this.freeBytes >= this.leastFreeBytes) return true;
    return this.leastLargeBytes < Infinity && this.shares.lendableBytes >= this.leastLargeBytes;
  }

  noteNeed(account: Account): void {
    const { wantedBytes, heldBytes, borrowedBytes, countedBytes } = account;
    const freeBytes = reachFor(heldBytes - borrowedBytes + wantedBytes) - countedBytes;
    this.leastFreeBytes = Math.min(this.leastFreeBytes, freeBytes);
    if (account.wantsLargeValue) this.leastLargeBytes = Math.min(this.leastLargeBytes, wantedBytes);
  }

  private serveWhatFits(): void {
    const waiters = this.isNewestFirst ? this.queue.toReversed() : this.queue.slice();
    this.leastFreeBytes = this.leastLargeBytes = Infinity;
    let hasServed = false;
    for (const account of waiters) {
      if (!account.isWaiting) continue;
      const { wantedBytes } = account;
      const mayBorrow = account.wantsLargeValue && wantedBytes <= this.shares.lendableBytes;
      if (mayBorrow || account.allows(wantedBytes)) {
        hasServed = true;
        this.serve(account);
      } else {
        this.noteNeed(account);
      }
    }
    if (hasServed) this.isNewestFirst = !this.isNewestFirst;
  }

  private serve(account: Account): void {
    this.dequeue(account);
    account.holder.onRoom(account.side);
  }

  private hasVacancy(side: Side): boolean {
    const senior = this.seniors[side];
    return senior === undefined ? this.findSuccessor(side) !== undefined : isDone(senior);
  }

  private retireSenior(side: Side): void {
    const senior = this.seniors[side];
    if (senior === undefined || !isDone(senior)) return;
    this.seniors[side] = undefined;
    senior.isSenior = false;
    senior.recount();
  }

  private appointSenior(side: Side): void {
    const senior = this.seniors[side] === undefined ? this.findSuccessor(side) : undefined;
    if (senior === undefined) return;
    this.isNewestSenior[side] = !this.isNewestSenior[side];
    this.seniors[side] = senior;
    senior.isSenior = senior.mayOverdraw = true;
    this.serve(senior);
  }

  /**
   * A senior may be left holding the start of its next command. So while the ledger is overdrawn
   * those that hold memory already go first, or every waiter in turn would add to the debt.
   */
  private findSuccessor(side: Side): Account | undefined {
    const { queue } = this;
    let newcomer: Account | undefined;
    for (let count = 0; count < queue.length; count++) {
      const account = queue[this.isNewestSenior[side] ? queue.length - 1 - count : count];
      if (account.side !== side || !account.holder.isOnlyShortOfMemory(side)) continue;
      if (this.freeBytes >= 0 || account.countedBytes > 0) return account;
      newcomer ??= account;
    }
    return newcomer;
  }
}

/** A senior stays one until what it overdrew has gone, so only one overdraft exists at a time. */
function isDone(senior: Account): boolean {
  if (senior.mayOverdraw) return false;
  if (senior.roomBytes >= 0) return true;
  // For its next command it queues again. One that waits for output has sent what it overdrew.
  return (
    senior.isWaiting &&
    (senior.side === Side.OUTPUT || senior.holder.isOnlyShortOfMemory(senior.side))
  );
}

/** The most that an account may hold, if what is free and what it has come to `reachBytes`. */
function limitWithin(reachBytes: number): number {
  const smallBytes = (reachBytes / (1 + LedgerLimit.SMALL_MARGIN_TIMES)) | 0;
  const largeBytes =
    ((reachBytes - LedgerLimit.LARGE_MARGIN_BYTES) / (1 + LedgerLimit.LARGE_MARGIN_TIMES)) | 0;
  return Math.max(LedgerLimit.EXEMPT_BYTES, smallBytes, largeBytes);
}

/** The inverse of `limitWithin`. */
function reachFor(heldBytes: number): number {
  if (heldBytes <= LedgerLimit.EXEMPT_BYTES) return -Infinity;
  const smallMarginBytes = LedgerLimit.SMALL_MARGIN_TIMES * heldBytes;
  const largeMarginBytes =
    LedgerLimit.LARGE_MARGIN_TIMES * heldBytes + LedgerLimit.LARGE_MARGIN_BYTES;
  return heldBytes + Math.min(smallMarginBytes, largeMarginBytes);
}
