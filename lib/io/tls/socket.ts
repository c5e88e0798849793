import { bug } from "../../base/bug";
import { type Block, mapBlock } from "../block";
import { ByteQueue } from "../byte-queue";
import {
  type Network,
  type Socket,
  type SocketBuffers,
  type SocketHandler,
  SocketLimit,
  type TlsContexts,
} from "../interfaces";
import { HandshakeLimit, type Handshaker, type Handshakes } from "./handshakes";
import type { TlsOutput } from "./output";
import { TlsRecord, endOfWholeRecords, recordBytesAt } from "./records";
import { SessionState, type TlsSession, type TlsSessions } from "./session";

/** Holds the contents of one receive's records, and of a record that began before it. */
const decrypted = mapBlock(
  SocketLimit.RECEIVE_BYTES + TlsRecord.HEAD_BYTES + TlsRecord.BODY_MAX_BYTES,
);

/** A peer that provokes more alerts than this, and reads none, is cut off. */
const SPILLED_MAX_BYTES = 64 * 1024;

export interface TlsSocketOwner {
  readonly network: Pick<Network, "portionBytes">;
  readonly sessions: TlsSessions;
  readonly handshakes: Handshakes;
  readonly onHandshakeError: () => void;
  openSession(mode: keyof TlsContexts): TlsSession;
  /** Has `advance` called in the next turn, since a handler is never called from its own call. */
  advanceLater(socket: TlsSocket): void;
}

const enum Stage {
  /** The handshake's next records are to come from the peer. */
  AWAITING_PEER,
  /** The first has come, and the handshake begins when the handler next asks for input. */
  AWAITING_MEMORY,
  /** The helper thread has the session. */
  AWAITING_STEP,
  SECURE,
  /** The handler has been told of a fault, or has closed it. */
  OVER,
}

/**
 * TLS over a plain socket. It reads only when its handler asks, the handshake included, and gives
 * OpenSSL only whole records. So all that it keeps is in buffers that its handler is charged for.
 */
export class TlsSocket implements Socket, SocketHandler, Handshaker {
  private stage = Stage.AWAITING_PEER;
  private readonly plain: Socket;
  /** There is none until the peer's first record has come. */
  private session: TlsSession | undefined = undefined;
  /** Records that could not be used when they came: part of one, or the handshake's. */
  private readonly input: ByteQueue;
  private handshakeBytes = 0;
  private isAskedForInput = false;
  private intoAddress = NaN;
  private intoBytes = 0;

  constructor(
    private readonly owner: TlsSocketOwner,
    private readonly mode: keyof TlsContexts,
    private readonly handler: SocketHandler,
    private readonly buffers: SocketBuffers["input"],
    private readonly output: TlsOutput,
    openPlain: (handler: SocketHandler) => Socket,
  ) {
    this.input = new ByteQueue(buffers);
    this.plain = openPlain(this);
    owner.handshakes.startClock(this);
  }

  get neededBytes(): number {
    if (this.stage === Stage.AWAITING_MEMORY) return HandshakeLimit.MEMORY_BYTES;
    const { input } = this;
    return input.sizeBytes === 0 ? 0 : Math.max(0, this.recordBytes - input.block.sizeBytes);
  }

  /** The size of the record that has come in part. */
  private get recordBytes(): number {
    const { block, start, end } = this.input;
    return recordBytesAt(block.view, start, end);
  }

  receive(): void {
    this.receiveInto(0, 0);
  }

  receiveInto(address: number, bytes: number): void {
    this.isAskedForInput = true;
    this.intoAddress = address;
    this.intoBytes = bytes;
    if (this.stage === Stage.AWAITING_MEMORY) return this.beginHandshake();
    const isPeerDone = this.session !== undefined && this.session.state >= SessionState.ENDED;
    if (isPeerDone) return this.owner.advanceLater(this);
    const { input } = this;
    const restBytes = input.sizeBytes === 0 ? 0 : this.recordBytes - input.sizeBytes;
    // A shared buffer reads ahead, which saves calls, but not while it takes only small portions.
    if (restBytes > 0) input.reserve(restBytes);
    if (restBytes < this.owner.network.portionBytes) return this.plain.receive();
    this.plain.receiveInto(input.block.address + input.end, restBytes);
  }

  addPiece(address: number, bytes: number): void {
    this.output.addPiece(address, bytes);
  }

  send(): void {
    if (this.stage !== Stage.SECURE || this.output.isSending) this.output.keepFirstPieceOnly();
    this.flush();
    if (this.session?.state === SessionState.FAILED) this.owner.advanceLater(this);
  }

  measureProgress(): number {
    return this.stage < Stage.SECURE ? NaN : this.plain.measureProgress();
  }

  isBackedUp(): boolean {
    return this.plain.isBackedUp();
  }

  close(): void {
    const { session, output, plain } = this;
    if (this.stage === Stage.SECURE && session !== undefined && !output.isSending) {
      session.sayGoodbye();
      output.sendTo(plain, session);
    }
    this.stage = Stage.OVER;
    this.owner.handshakes.stopClock(this);
    plain.close();
  }

  onData(block: Block, start: number, end: number): void {
    const { input } = this;
    if (this.stage === Stage.SECURE && input.sizeBytes === 0) {
      this.decrypt(block, start, end);
    } else {
      input.append(block, start, end);
      this.useInput();
    }
  }

  onFilled(bytes: number): void {
    this.input.end += bytes;
    this.useInput();
  }

  /** Commands carry their own lengths, so an end without the peer's goodbye cuts none short. */
  onEnd(): void {
    if (this.stage !== Stage.SECURE) return this.cutOff(undefined);
    this.isAskedForInput = false;
    this.handler.onEnd();
  }

  onSent(bytes: number): void {
    const plainBytes = this.output.onSent(this.plain, bytes);
    this.flush();
    if (plainBytes > 0 && this.stage === Stage.SECURE) this.handler.onSent(plainBytes);
    else this.advance();
  }

  onError(cause: string | undefined): void {
    this.cutOff(cause);
  }

  onClosed(): void {
    this.input.clear();
    this.output.clear();
    this.releaseHandshakeMemory();
    if (this.session !== undefined) this.owner.sessions.close(this.session);
    this.handler.onClosed();
  }

  cutOff(cause: string | undefined): void {
    if (this.stage === Stage.OVER) return;
    if (this.stage !== Stage.SECURE) this.owner.onHandshakeError();
    this.stage = Stage.OVER;
    this.owner.handshakes.stopClock(this);
    this.handler.onError(cause);
  }

  /** Tells the handler if the session has failed, or the peer has said goodbye. */
  advance(): void {
    if (this.stage !== Stage.SECURE) return;
    const state = this.session?.state;
    if (state === SessionState.FAILED) this.cutOff("it sent a bad TLS record");
    else if (state === SessionState.ENDED && this.isAskedForInput) this.onEnd();
  }

  private useInput(): void {
    if (this.stage === Stage.OVER) return;
    const { input, session } = this;
    const { block, start, end } = input;
    if (this.stage === Stage.SECURE) return this.decrypt(block, start, end);
    const recordsEnd = endOfWholeRecords(block.view, start, end);
    if (recordsEnd === TlsRecord.NOT_TLS) return this.cutOff("it does not speak TLS");
    if (recordsEnd === start) return this.awaitMore();
    if (session !== undefined) return this.beginStep(session, recordsEnd);
    this.stage = Stage.AWAITING_MEMORY;
    this.owner.handshakes.stopClock(this);
    this.awaitMore();
  }

  private beginHandshake(): void {
    const { block, start, end } = this.input;
    this.buffers.add((this.handshakeBytes = HandshakeLimit.MEMORY_BYTES));
    this.owner.handshakes.startClock(this);
    this.session = this.owner.openSession(this.mode);
    this.beginStep(this.session, endOfWholeRecords(block.view, start, end));
  }

  private releaseHandshakeMemory(): void {
    this.buffers.add(-this.handshakeBytes);
    this.handshakeBytes = 0;
  }

  private beginStep(session: TlsSession, recordsEnd: number): void {
    const { block, start } = this.input;
    this.stage = Stage.AWAITING_STEP;
    this.owner.sessions.beginStep(session, block.address + start, recordsEnd - start, (result) =>
      this.onStepDone(session, result),
    );
  }

  private onStepDone(session: TlsSession, usedBytes: number): void {
    if (this.stage === Stage.OVER) return;
    if (usedBytes < 0) return this.cutOff("no thread could be started for its TLS handshake");
    session.refresh();
    this.input.consumeTo(this.input.start + usedBytes);
    this.stage = session.state === SessionState.OPEN ? Stage.SECURE : Stage.AWAITING_PEER;
    // After a failure this is the alert that says why.
    this.flush();
    if (session.state === SessionState.FAILED) return this.cutOff("its TLS handshake failed");
    if (this.stage === Stage.SECURE) {
      this.owner.handshakes.stopClock(this);
      this.releaseHandshakeMemory();
    }
    this.useInput();
  }

  /** The range is in a shared buffer, or is all of `input`. */
  private decrypt(block: Block, start: number, end: number): void {
    const { input } = this;
    const session = this.session ?? bug("a secure socket has no session");
    const recordsEnd = endOfWholeRecords(block.view, start, end);
    if (recordsEnd === TlsRecord.NOT_TLS) return this.cutOff("it sent a bad TLS record");
    const recordsBytes = recordsEnd - start;
    const isInPlace = recordsBytes <= this.intoBytes;
    const toAddress = isInPlace ? this.intoAddress : decrypted.address;
    if (recordsBytes > decrypted.sizeBytes) bug("a TLS socket has read too far ahead");
    const plainBytes = session.decrypt(block.address + start, recordsBytes, toAddress);
    if (block === input.block) {
      input.consumeTo(recordsEnd);
      input.shrink();
    } else if (recordsEnd < end) {
      input.append(block, recordsEnd, end);
    }

    if (session.spilledBytes > 0) this.flush();
    if (session.spilledBytes > SPILLED_MAX_BYTES) {
      return this.cutOff("it provokes TLS alerts that it does not read");
    }
    if (plainBytes === 0) {
      return session.state === SessionState.OPEN ? this.awaitMore() : this.advance();
    }
    this.isAskedForInput = false;
    if (isInPlace) this.handler.onFilled(plainBytes);
    else this.handler.onData(decrypted, 0, plainBytes);
  }

  /** A handshake, or the rest of a record, takes memory, so the handler decides when to go on. */
  private awaitMore(): void {
    if (this.input.sizeBytes === 0) return this.plain.receive();
    this.isAskedForInput = false;
    this.handler.onData(decrypted, 0, 0);
  }

  private flush(): void {
    const { session, output, stage } = this;
    if (session === undefined || output.isSending) return;
    if (stage === Stage.AWAITING_STEP || stage === Stage.OVER) return;
    if (stage === Stage.SECURE) output.encrypt(session);
    output.sendTo(this.plain, session);
  }
}
