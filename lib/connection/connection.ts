import type { Clock, Network, Socket, SocketHandler } from "../io/interfaces";
import type { Block } from "../io/block";
import { Counter } from "../base/stats";
import { Intake, type IntakeParts, Phase } from "./intake";
import { Account, type AccountHolder, LedgerLimit, Side } from "../memory/ledger";
import type { ClosingLog } from "./closing-log";
import type { ReplyQueue } from "./reply-queue";
import type { ReplySpace } from "./reply-space";
import { ReplyWindow } from "./reply-window";
import type {
  ClientIdentity,
  CloseReason,
  ConnectionEvent,
  ConnectionSummary,
  ListenerTerms,
} from "./reports";

/** A few replies wait for the ones still on their way: one send costs less than two. */
const enum Batch {
  BYTES = 16 * 1024,
  /** With flash, which may keep one reply for long while a client has a use for the others. */
  FLASH_WAIT_MS = 1,
  /** Without, a reply is this late only if its thread has no core, and more sends would not help. */
  RAM_WAIT_MS = 10,
}
/** A connection that waits for an admin reply is read this far, to notice if its client leaves. */
const LOOK_AHEAD_BYTES = 256;
const LOOK_GAP_MAX_MS = 250;
/** More than any queue holds. */
const ALL_BYTES = 2 ** 31 - 1;

/** The worker, as its connections need it. */
export interface ConnectionOwner extends IntakeParts {
  readonly space: ReplySpace;
  readonly closingLog: ClosingLog;
  readonly clock: Clock;
  readonly network: Network;
  readonly watchesConnections: boolean;
  readonly hasFlash: boolean;
  emit(event: ConnectionEvent): void;
  /** Has `advance` called at the end of this turn, or of the next if this one's is under way. */
  schedule(connection: Connection): void;
  /** It no longer counts against the limit of connections. */
  onLeaving(): void;
  /** It is closed, and no shard owes it anything. */
  onGone(connection: Connection): void;
}

/** What `advance` leaves to do. */
export const enum Outlook {
  /** Nothing, until it wakes. */
  RESTING,
  /** The same, and a send is on its way. */
  SENDING,
  /** It holds replies back, and is to be advanced each turn. */
  BATCHING,
}

/** The memory that a connection holds and that only its client can free, by sending or reading. */
export const enum Holding {
  NOTHING,
  /** Part of a command. */
  INPUT,
  REPLIES,
  /** Only large values that belong to items, or did when they were asked for. */
  SHARED_VALUES,
}

const enum Link {
  OPEN,
  CLOSING,
  CLOSED,
}

/** One client. Events only note what happened. `advance` acts on them, once in a turn. */
export class Connection implements SocketHandler, AccountHolder {
  readonly intake: Intake;
  /** When bytes last moved in either direction. */
  activeAtMs: number;
  /** The stall monitor's notes: what `measureProgress` last gave, and since when. */
  lastProgress = NaN;
  progressAtMs = NaN;
  isScheduled = false;
  private readonly input: Account;
  private readonly output: Account;
  private readonly window: ReplyWindow;
  private readonly queue: ReplyQueue;
  private readonly socket: Socket;
  private readonly counters: Float64Array;
  private link = Link.OPEN;
  private closeReason: CloseReason = "normal";
  private isReceiving = false;
  private isSending = false;
  private hasInputEnded = false;
  private isAdminRunning = false;
  private isWatching = false;
  private onDrained: ((isOpen: boolean) => void) | undefined = undefined;
  private wasBackedUp = false;
  private nextLookAtMs = NaN;
  private isCounted = true;
  private batchEndsAtMs = Infinity;

  constructor(
    readonly client: number,
    private readonly fd: number,
    private readonly listener: number,
    private readonly terms: ListenerTerms,
    private readonly owner: ConnectionOwner,
  ) {
    this.activeAtMs = owner.clock.nowMs;
    this.counters = owner.settings.counters;
    const input = (this.input = new Account(owner.ledger, Side.INPUT, this));
    const output = (this.output = new Account(owner.ledger, Side.OUTPUT, this));
    this.window = new ReplyWindow(owner.space, input, output, this);
    this.queue = this.window.queue;
    this.intake = new Intake(client, fd, terms.protocol, this.window, owner);
    this.socket = owner.network.open(fd, terms.tls, this, { input, output });
    if (owner.watchesConnections) owner.emit({ kind: "accepted", connection: this.identify() });
    this.wake();
  }

  get isOpen(): boolean {
    return this.link === Link.OPEN;
  }

  /** True if the next move is the client's, and the server owes it nothing. */
  get isIdle(): boolean {
    return this.isReceiving && this.queue.isEmpty && this.intake.takesInput;
  }

  /** How many of its two accounts are in the ledger's queue. */
  get waiterCount(): number {
    return Number(this.input.isWaiting) + Number(this.output.isWaiting);
  }

  get holding(): Holding {
    const { input, output } = this;
    const holdsInput = input.heldBytes > LedgerLimit.EXEMPT_BYTES || input.isSenior;
    // One that was backed up may have read it all since, and then it is the server that it waits for.
    const awaitsReader =
      this.isSending || (output.isWaiting && this.wasBackedUp && this.isBackedUp());
    if (!awaitsReader) return holdsInput && this.isIdle ? Holding.INPUT : Holding.NOTHING;
    if (holdsInput || output.heldBytes > LedgerLimit.EXEMPT_BYTES) return Holding.REPLIES;
    return this.queue.readyBytes > output.heldBytes ? Holding.SHARED_VALUES : Holding.NOTHING;
  }

  measureProgress(): number {
    return this.socket.measureProgress();
  }

  summarize(): ConnectionSummary {
    return {
      ...this.identify(),
      client: this.client,
      state: this.stateName,
      repliesWaiting: this.queue.placeCount,
      idleSeconds: Math.floor((this.owner.clock.nowMs - this.activeAtMs) / 1000),
    };
  }

  wake(): void {
    if (!this.isScheduled) this.owner.schedule(this);
  }

  onData(block: Block, start: number, end: number): void {
    this.isReceiving = false;
    this.noteMoved(Counter.bytes_read, end - start);
    this.window.arrivedAtMs = this.activeAtMs;
    this.intake.take(block, start, end);
    this.queue.report();
  }

  onFilled(bytes: number): void {
    this.isReceiving = false;
    this.noteMoved(Counter.bytes_read, bytes);
    this.window.arrivedAtMs = this.activeAtMs;
    this.intake.onFilled(bytes);
    this.queue.report();
  }

  onEnd(): void {
    this.isReceiving = false;
    this.hasInputEnded = true;
    this.wake();
  }

  onSent(bytes: number): void {
    this.isSending = false;
    this.noteMoved(Counter.bytes_written, bytes);
    this.queue.consume(bytes);
  }

  onError(cause: string | undefined): void {
    this.close("error", cause);
  }

  onClosed(): void {
    this.link = Link.CLOSED;
    this.intake.release();
    this.wake();
  }

  isOnlyShortOfMemory(side: Side): boolean {
    return side === Side.INPUT ? this.queue.isEmpty : !this.isBackedUp();
  }

  onRoom(side: Side): void {
    if (side === Side.OUTPUT) {
      this.advanceOutput();
    } else {
      if (this.canDecode) this.intake.resume();
      this.receiveIfWanted();
    }
    this.queue.report();
    this.wake();
  }

  /** Sends part of an admin reply, and says when the socket has taken it. */
  write(bytes: Uint8Array, onDrained: (isOpen: boolean) => void): void {
    if (!this.isOpen) return onDrained(false);
    const request = this.intake.adminCall?.request;
    this.isWatching = request?.protocol === "text" && request.words[0] === "watch";
    // A watcher takes no more commands, so nothing else would ever free its input.
    if (this.isWatching) this.intake.release();
    this.window.releaseAdminReservation();
    this.queue.append(bytes);
    this.onDrained = onDrained;
    this.wake();
  }

  /** Sends the end of an admin reply, and goes on to the next command. */
  finish(bytes: Uint8Array): void {
    if (!this.isOpen) return;
    this.window.releaseAdminReservation();
    this.queue.append(bytes);
    this.isAdminRunning = false;
    this.intake.endAdmin();
    this.wake();
  }

  /** Reads no more, and closes once the replies owed have been sent. */
  end(reason: CloseReason): void {
    if (!this.isOpen) return;
    this.closeReason = reason;
    this.intake.end();
    this.wake();
  }

  /**
   * Commands already read still take effect, but their replies are dropped. `cause` is given, as a
   * clause for the log, if the closing is the server's decision.
   */
  close(reason: CloseReason, cause?: string): void {
    if (!this.isOpen) return;
    this.end(reason);
    this.link = Link.CLOSING;
    this.isReceiving = this.isSending = false;
    const { client, owner } = this;
    if (owner.watchesConnections || this.isAdminRunning) {
      owner.emit({ kind: "closed", client, connection: this.identify(), reason });
    }
    if (cause !== undefined) owner.closingLog.add(this.identify().address, cause);
    this.output.settle();
    this.window.releaseAdminReservation();
    if (this.queue.placeCount === 0) this.leaveHeadcount();
    this.socket.close();
    this.settleWrite();
  }

  advance(): Outlook {
    const { queue, window } = this;
    if (this.link !== Link.OPEN) return this.drainToNowhere();
    if (queue.readyBytes === 0 || window.isWanted) queue.consume(0);
    if (window.isWanted) window.grantWhatFits(this.owner.router);
    if (this.canDecode) {
      this.intake.resume();
      if (this.canDecode) this.wake();
    }
    if (this.intake.phase === Phase.ADMIN) this.startAdminIfDue();
    queue.report();

    if (queue.isEmpty) {
      this.settleWrite();
      if (this.hasNothingToCome) {
        if (this.intake.hasFaulted) this.close("error", "its input broke the protocol");
        else this.close(this.closeReason);
        return Outlook.RESTING;
      }
    }
    const outlook = this.send();
    this.receiveIfWanted();
    return outlook;
  }

  /**
   * A client that has yet to read its earlier replies loses nothing by waiting, and would keep an
   * overdraft for long. The kernel is asked less and less often, since a crowd may be in that state.
   */
  private isBackedUp(): boolean {
    const { nowMs } = this.owner.clock;
    if (this.wasBackedUp && nowMs < this.nextLookAtMs) return true;
    this.wasBackedUp = this.socket.isBackedUp();
    this.nextLookAtMs = nowMs + Math.min(LOOK_GAP_MAX_MS, 1 + (nowMs - this.activeAtMs) / 4);
    return this.wasBackedUp;
  }

  private advanceOutput(): void {
    if (this.window.isWanted) this.window.grantWhatFits(this.owner.router);
    else if (this.intake.phase === Phase.ADMIN) this.startAdminIfDue();
    // Whatever it waited for is settled, or waits anew, so no overdraft is left for a later reply.
    this.output.mayOverdraw = false;
  }

  private startAdminIfDue(): void {
    const { adminCall } = this.intake;
    if (adminCall === undefined || this.isAdminRunning || !this.queue.isEmpty) return;
    if (!this.window.reserveForAdmin()) return;
    this.isAdminRunning = true;
    this.owner.emit({ kind: "admin", client: this.client, ...adminCall });
  }

  private get canDecode(): boolean {
    const { intake } = this;
    if (intake.isHungry || !intake.takesInput || this.input.isWaiting) return false;
    if (!this.owner.router.mode.takesInput) return false;
    return intake.phase !== Phase.COMMANDS || this.window.isOpen;
  }

  private get wantsInput(): boolean {
    const { intake } = this;
    if (this.isReceiving || this.hasInputEnded || this.input.isWaiting) return false;
    if (intake.phase === Phase.ADMIN) return intake.backlog.sizeBytes < LOOK_AHEAD_BYTES;
    if (!intake.isHungry || !intake.takesInput) return false;
    return intake.phase !== Phase.COMMANDS || this.window.isOpen;
  }

  private get hasNothingToCome(): boolean {
    const { intake } = this;
    if (intake.phase === Phase.ENDED) return true;
    return this.hasInputEnded && (this.isWatching || (intake.isHungry && intake.takesInput));
  }

  private send(): Outlook {
    const { queue } = this;
    if (this.isSending || queue.readyBytes === 0) return Outlook.RESTING;
    if (queue.placeCount > 0 && queue.readyBytes < Batch.BYTES && !this.window.isWanted) {
      const { nowMs } = this.owner.clock;
      const waitMs = this.owner.hasFlash ? Batch.FLASH_WAIT_MS : Batch.RAM_WAIT_MS;
      this.batchEndsAtMs = Math.min(this.batchEndsAtMs, nowMs + waitMs);
      if (nowMs < this.batchEndsAtMs) return Outlook.BATCHING;
    }
    // The client may act on a reply at once, and the key's shard must have heard of the get by then.
    this.owner.router.post.deliverUses();
    if (!queue.offerTo(this.socket)) return Outlook.RESTING;
    this.batchEndsAtMs = Infinity;
    this.isSending = true;
    this.socket.send();
    return Outlook.SENDING;
  }

  private receiveIfWanted(): void {
    if (this.wantsInput) this.isReceiving = this.intake.receiveFrom(this.socket);
  }

  /** Only while the socket is open. */
  private identify(): ClientIdentity {
    const { fd, listener } = this;
    return { fd, listener, address: this.owner.network.describePeer(fd) || this.terms.address };
  }

  /** The shards still answer, and one may be holding this client's commands for a grant. */
  private drainToNowhere(): Outlook {
    const { queue } = this;
    // Until then the kernel may be reading from the queue.
    if (this.link !== Link.CLOSED) return Outlook.RESTING;
    queue.consume(ALL_BYTES);
    this.window.grantAllUnread(this.owner.router);
    queue.report();
    if (queue.isEmpty) {
      this.leaveHeadcount();
      this.owner.onGone(this);
    }
    return Outlook.RESTING;
  }

  /** One whose commands still wait stays counted, or clients that give up and return would pile up. */
  private leaveHeadcount(): void {
    if (this.isCounted) this.owner.onLeaving();
    this.isCounted = false;
  }

  private settleWrite(): void {
    const { onDrained } = this;
    if (onDrained === undefined) return;
    this.onDrained = undefined;
    onDrained(this.isOpen);
  }

  private noteMoved(counter: Counter, bytes: number): void {
    this.counters[counter] += bytes;
    this.activeAtMs = this.owner.clock.nowMs;
    this.wake();
  }

  private get stateName(): ConnectionSummary["state"] {
    const { phase, backlog } = this.intake;
    if (this.isSending) return "conn_mwrite";
    if (this.queue.placeCount > 0) return "conn_io_queue";
    if (phase === Phase.SKIPPING) return "conn_swallow";
    if (this.intake.awaitsValue) return "conn_nread";
    return phase === Phase.ADMIN || backlog.sizeBytes > 0 ? "conn_parse_cmd" : "conn_waiting";
  }
}
