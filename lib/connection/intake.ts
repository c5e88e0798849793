import type { Block } from "../io/block";
import { ByteQueue } from "../io/byte-queue";
import type { Socket } from "../io/interfaces";
import type { BlobHeap } from "../memory/blobs";
import { BufferPool } from "../memory/buffer-pool";
import type { Account, Ledger } from "../memory/ledger";
import type {
  AdminRequest,
  Decoder,
  ProtocolChoice,
  ProtocolSettings,
  RequestSink,
} from "../protocol/codec";
import { createDecoder } from "../protocol/decoder";
import type { Command } from "../shard/command";
import type { Previewer } from "./previewer";
import type { ReplyWindow } from "./reply-window";
import type { Router } from "./router";
import { Upload } from "./upload";

/** What a connection's next input is for. From ADMIN on, it is left where it is. */
export const enum Phase {
  COMMANDS,
  SKIPPING,
  UPLOAD,
  ADMIN,
  ENDED,
}

/** One connection takes no more input than this at a time, so that the others get their turn. */
const SLICE_BYTES = 64 * 1024;
/** The least room that is made for the rest of a line, whose length is not known. */
const LINE_STEP_BYTES = 256;

export interface IntakeParts {
  readonly settings: ProtocolSettings;
  readonly router: Router;
  readonly previewer: Previewer;
  readonly ledger: Ledger;
  readonly heap: BlobHeap;
}

/** Turns a connection's input into commands, as fast as its reply window allows. */
export class Intake implements RequestSink {
  phase = Phase.COMMANDS;
  /** True if nothing more can be made of the input so far. */
  isHungry = true;
  /** Input that could not be used when it came. */
  readonly backlog: ByteQueue;
  /** Set in phase ADMIN. `pipelined` is true if it came while earlier replies were unsent. */
  adminCall: { request: AdminRequest; pipelined: boolean } | undefined = undefined;
  /** True if it ended on input that breaks the protocol. */
  hasFaulted = false;
  private upload: Upload | undefined = undefined;
  private skipBytes = 0;
  private readonly account: Account;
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
    this.account = window.queue.input;
    this.backlog = new ByteQueue(this.account);
    this.decoder = createDecoder(protocol, parts.settings, this, fd);
    this.router = parts.router;
    this.previewer = parts.previewer;
  }

  get takesInput(): boolean {
    return this.phase < Phase.ADMIN;
  }

  /** True between a command and the end of its value. */
  get awaitsValue(): boolean {
    return this.upload !== undefined || this.decoder.neededBytes > 0;
  }

  /**
   * Asks the socket for more. Between commands that takes no memory. The rest of a command goes
   * where the ledger has allowed room for it. If it allows none, the account waits, the input
   * stays in the kernel, and this returns false.
   */
  receiveFrom(socket: Socket): boolean {
    const { account, upload } = this;
    if (this.backlog.sizeBytes > 0 && this.phase === Phase.COMMANDS)
      return this.receiveRest(socket);
    if (upload?.hasBegun === true && !upload.makeRoom(0)) return false;
    if (!account.allowsOrWaits(socket.neededBytes)) return false;
    if (upload === undefined || upload.roomBytes === 0) socket.receive();
    else socket.receiveInto(upload.nextAddress, upload.roomBytes);
    if (upload === undefined) account.mayOverdraw = false;
    return true;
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

  /** So many bytes have been received where `receiveFrom` asked for them. */
  onFilled(bytes: number): void {
    if (this.phase === Phase.ENDED) return;
    if (this.upload === undefined) this.backlog.end += bytes;
    else this.upload.onFilled(bytes);
    this.resume();
  }

  resume(): void {
    const { backlog } = this;
    backlog.consumeTo(this.consume(backlog.block, backlog.start, backlog.end));
    backlog.shrink();
  }

  /** Ends phase ADMIN. */
  endAdmin(): void {
    this.adminCall = undefined;
    if (this.phase === Phase.ADMIN) this.phase = Phase.COMMANDS;
  }

  /** Takes no more input. */
  end(): void {
    this.phase = Phase.ENDED;
    this.account.settle();
  }

  /** Gives up its memory, once no receive can be using that. */
  release(): void {
    this.backlog.clear();
    this.upload?.abandon();
    this.upload = undefined;
  }

  execute(command: Command): void {
    command.client = this.client;
    command.fd = this.fd;
    this.previewer.hash(command.key);
    this.router.route(command, this.window);
  }

  gather(command: Command, trailerBytes: 0 | 2): void {
    const { ledger, heap } = this.parts;
    this.upload = new Upload(command, trailerBytes, this.account, ledger, heap);
    this.phase = Phase.UPLOAD;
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
    this.end();
  }

  /**
   * While nobody waits it reads ahead as far as a shared buffer would. Otherwise it reads just this
   * command, so that its buffer empties and goes back, and its next command queues like anyone's.
   */
  private receiveRest(socket: Socket): boolean {
    const { account, backlog } = this;
    const { ledger } = this.parts;
    const { neededBytes } = this.decoder;
    const leastBytes = neededBytes > 0 ? neededBytes : backlog.sizeBytes + LINE_STEP_BYTES;
    const ampleBytes = Math.max(leastBytes, ledger.portionBytes);
    const readsAhead = ledger.waiterCount === 0 && account.allows(this.costOf(ampleBytes, socket));
    if (!readsAhead && !account.allowsOrWaits(this.costOf(leastBytes, socket))) return false;
    backlog.reserve((readsAhead ? ampleBytes : leastBytes) - backlog.sizeBytes);
    const { block, end, sizeBytes } = backlog;
    const isExact = !readsAhead && neededBytes > 0;
    const bytes = isExact ? neededBytes - sizeBytes : Math.min(block.sizeBytes - end, SLICE_BYTES);
    socket.receiveInto(block.address + end, bytes);
    return true;
  }

  /** What it adds to the account to receive until the backlog has this size. */
  private costOf(backlogBytes: number, socket: Socket): number {
    const growthBytes = BufferPool.capacityFor(backlogBytes) - this.backlog.block.sizeBytes;
    return Math.max(0, growthBytes) + socket.neededBytes;
  }

  /** Returns where it stopped. */
  private consume(input: Block, start: number, end: number): number {
    const { decoder, window } = this;
    const { queue } = window;
    const windowBytes = window.measure();
    const sliceEnd = start + SLICE_BYTES;
    let at = start;
    // The first command had its preview together with those of other connections.
    let previewedEnd = at + 1;
    this.previewer.forget();
    this.isHungry = false;
    if (!this.router.mode.takesInput) return at;
    if (this.upload?.isComplete === true) this.finishUpload(this.upload);
    while (at < end) {
      if (this.phase === Phase.COMMANDS) {
        if (queue.heldBytes >= windowBytes || at >= sliceEnd) return at;
        if (at >= previewedEnd) {
          previewedEnd = this.previewer.previewBatch(input, at, end, decoder.isAmidKeys);
        }
        const next = decoder.decode(input, at, end);
        if (next === at) break;
        at = next;
        this.account.mayOverdraw = false;
      } else if (this.phase === Phase.SKIPPING) {
        at = this.skipInput(at, end);
      } else if (this.phase === Phase.UPLOAD && this.upload?.makeRoom(end - at) === true) {
        at = this.upload.take(input, at, end);
        if (this.upload.isComplete) this.finishUpload(this.upload);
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
    this.account.mayOverdraw = false;
    return at + bytes;
  }

  /** If the command has to wait, its place takes the charge over. */
  private finishUpload(upload: Upload): void {
    const { window, account } = this;
    this.phase = Phase.COMMANDS;
    this.upload = undefined;
    account.mayOverdraw = false;
    window.uploadBytes = upload.chargedBytes;
    upload.finish(this.decoder);
    account.add(-window.uploadBytes);
    window.uploadBytes = 0;
  }
}
