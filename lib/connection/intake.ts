import type { BlobHeap } from "../memory/blobs";
import type { BufferPool } from "../memory/buffer-pool";
import { ByteQueue } from "../io/byte-queue";
import type { Block } from "../io/block";
import type {
  AdminRequest,
  Decoder,
  ProtocolChoice,
  ProtocolSettings,
  RequestSink,
} from "../protocol/codec";
import { createDecoder } from "../protocol/decoder";
import type { Command } from "../shard/command";
import { LargeValue } from "./large-value";
import type { Previewer } from "./previewer";
import type { ReplyWindow } from "./reply-window";
import type { Router } from "./router";

/** What a connection's next input is for. From AWAITING_MEMORY on, it is left where it is. */
export const enum Phase {
  COMMANDS,
  SKIPPING,
  GATHERING,
  /** Before GATHERING. */
  AWAITING_MEMORY,
  ADMIN,
  ENDED,
}

/** One connection takes no more input than this at a time, so that the others get their turn. */
const SLICE_BYTES = 64 * 1024;

export interface IntakeParts {
  readonly settings: ProtocolSettings;
  readonly router: Router;
  readonly previewer: Previewer;
  readonly pool: BufferPool;
  readonly heap: BlobHeap;
}

/** Turns a connection's input into commands, as fast as its reply window allows. */
export class Intake implements RequestSink {
  phase = Phase.COMMANDS;
  /** True if nothing more can be made of the input so far. */
  isHungry = true;
  /** Input that could not be used when it came. */
  readonly backlog: ByteQueue;
  largeValue: LargeValue | undefined = undefined;
  /** Set in phase ADMIN. `pipelined` is true if it came while earlier replies were unsent. */
  adminCall: { request: AdminRequest; pipelined: boolean } | undefined = undefined;
  /** True if it ended on input that breaks the protocol. */
  hasFaulted = false;
  private skipBytes = 0;
  private readonly decoder: Decoder;
  private readonly router: Router;
  private readonly previewer: Previewer;

  constructor(
    private readonly client: number,
    private readonly fd: number,
    protocol: ProtocolChoice,
    private readonly window: ReplyWindow,
    private readonly parts: IntakeParts,
  ) {
    this.backlog = new ByteQueue(parts.pool);
    this.decoder = createDecoder(protocol, parts.settings, this, fd);
    this.router = parts.router;
    this.previewer = parts.previewer;
  }

  get takesInput(): boolean {
    return this.phase < Phase.AWAITING_MEMORY;
  }

  /** False once every value that it gathered has reached its shard, or been dropped. */
  get mayHoldValue(): boolean {
    return this.phase === Phase.GATHERING || this.window.queue.placeCount > 0;
  }

  /** True between a command and the end of its value. */
  get awaitsValue(): boolean {
    return this.largeValue !== undefined || this.decoder.neededBytes > 0;
  }

  /** Commands are decoded where the socket left them. Only an unused rest is copied. */
  take(input: Block, start: number, end: number): void {
    const { backlog } = this;
    if (backlog.sizeBytes > 0) {
      backlog.append(input, start, end);
      this.resume();
      return;
    }
    const at = this.consume(input, start, end);
    if (at < end) backlog.append(input, at, end);
  }

  /** So many bytes of the large value have been received where they will stay. */
  onValueFilled(bytes: number): void {
    const value = this.largeValue;
    if (value === undefined || this.phase !== Phase.GATHERING) return;
    value.onFilled(bytes);
    if (value.isComplete) this.resume();
  }

  resume(): void {
    const { backlog } = this;
    backlog.consumeTo(this.consume(backlog.block, backlog.start, backlog.end));
    backlog.shrink();
  }

  /** Ends phase AWAITING_MEMORY. */
  startGathering(): void {
    this.largeValue?.allocate();
    this.phase = Phase.GATHERING;
  }

  /** Ends phase ADMIN. */
  endAdmin(): void {
    this.adminCall = undefined;
    if (this.phase === Phase.ADMIN) this.phase = Phase.COMMANDS;
  }

  /** Takes no more input, and gives up the memory that it holds. Not for use within a command. */
  abandon(): void {
    this.phase = Phase.ENDED;
    this.backlog.clear();
    this.largeValue?.release();
    this.largeValue = undefined;
  }

  execute(command: Command): void {
    command.client = this.client;
    command.fd = this.fd;
    this.previewer.hash(command.key);
    this.router.route(command, this.window);
  }

  gather(command: Command, trailerBytes: 0 | 2): void {
    this.largeValue = new LargeValue(command, trailerBytes, this.parts.pool, this.parts.heap);
    this.phase = Phase.AWAITING_MEMORY;
  }

  reply(bytes: Uint8Array): void {
    this.window.queue.append(bytes);
  }

  skip(bytes: number): void {
    this.skipBytes = bytes;
    if (bytes > 0 && this.phase === Phase.COMMANDS) this.phase = Phase.SKIPPING;
  }

  admin(request: AdminRequest): void {
    this.adminCall = { request, pipelined: !this.window.queue.isEmpty };
    this.phase = Phase.ADMIN;
  }

  close(isFault: boolean): void {
    this.hasFaulted = isFault;
    this.phase = Phase.ENDED;
  }

  /** Returns where it stopped. */
  private consume(input: Block, at: number, end: number): number {
    const { decoder } = this;
    const { queue, sizeBytes: windowBytes } = this.window;
    const sliceEnd = at + SLICE_BYTES;
    // The first command had its preview together with those of other connections.
    let previewedEnd = at + 1;
    this.previewer.forget();
    this.isHungry = false;
    if (!this.router.mode.takesInput) return at;
    if (this.largeValue?.isComplete) this.finishValue(this.largeValue);
    while (at < end) {
      if (this.phase === Phase.COMMANDS) {
        if (queue.heldBytes >= windowBytes || at >= sliceEnd) return at;
        if (at >= previewedEnd) {
          previewedEnd = this.previewer.previewBatch(input, at, end, decoder.isAmidKeys);
        }
        const next = decoder.decode(input, at, end);
        if (next === at) break;
        at = next;
      } else if (this.phase === Phase.SKIPPING) {
        at = this.skipInput(at, end);
      } else if (this.phase === Phase.GATHERING && this.largeValue !== undefined) {
        at = this.gatherInput(this.largeValue, input, at, end);
      } else {
        return at;
      }
    }
    this.isHungry = true;
    return at;
  }

  private skipInput(at: number, end: number): number {
    const bytes = Math.min(this.skipBytes, end - at);
    this.skipBytes -= bytes;
    if (this.skipBytes === 0) this.phase = Phase.COMMANDS;
    return at + bytes;
  }

  private gatherInput(value: LargeValue, input: Block, at: number, end: number): number {
    const next = value.take(input, at, end);
    if (value.isComplete) this.finishValue(value);
    return next;
  }

  private finishValue(value: LargeValue): void {
    this.phase = Phase.COMMANDS;
    this.largeValue = undefined;
    value.finish(this.decoder);
    value.release();
  }
}
