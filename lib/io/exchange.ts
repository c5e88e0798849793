import { constants } from "node:os";
import { type Block, mapBlock } from "./block";
import { type EngineKind, SocketLimit } from "./interfaces";
import { addon } from "./native";

interface EngineAddon {
  createEngine(exchange: ArrayBufferLike, usesUring: boolean, ignoredFeatures: number): number;
  destroyEngine(engine: number): void;
  registerReadArea(engine: number, address: number, sizeBytes: number): boolean;
  submitToEngine(engine: number, count: number): void;
  enterEngine(engine: number, count: number, waitMs: number, receiveBytes: number): number;
  forgetDescriptor(engine: number, fd: number): void;
  eventLoopFd: number;
}

const native = addon as EngineAddon;

/** Readable while this thread's event loop has something to do, timers aside. */
export const EVENT_LOOP_FD = native.eventLoopFd;

/** This and the four layouts below are `Exchange` in addon/engine.h. */
export const enum Operation {
  NOTHING,
  /** Into a shared buffer. */
  RECEIVE,
  /** The same, without a first attempt that would most likely find nothing. */
  RECEIVE_WHEN_READY,
  RECEIVE_INTO,
  /** ADDRESS is the index of the first piece, and LENGTH the number of pieces. */
  SEND,
  READ,
  WRITE,
  ALLOCATE,
  /** Completes when an eventfd has been rung. The engine may use the 8 bytes at ADDRESS. */
  AWAIT_DOORBELL,
  /** Completes when the descriptor is readable. */
  POLL,
  /** The same, but of the threads that wait so for one descriptor, only one need be woken. */
  POLL_SHARED,
  /** ADDRESS is the token of the operation to cancel, and FD its descriptor. */
  CANCEL,
}

export const enum SharedBuffers {
  COUNT = 128,
  STRIDE_BYTES = SocketLimit.RECEIVE_BYTES + 64,
}

/** Doubles. */
const enum Submission {
  OPERATION,
  TOKEN,
  FD,
  OFFSET,
  ADDRESS,
  LENGTH,
  WORDS,
  CAPACITY = 512,
}

/** Doubles. */
const enum Piece {
  ADDRESS,
  SIZE_BYTES,
  WORDS,
  CAPACITY = 2048,
}

/** Signed 32-bit integers. */
const enum Completion {
  TOKEN,
  RESULT,
  /** Where in the shared buffers a receive put its bytes, or else negative. */
  BUFFER_AT,
  WORDS,
  CAPACITY = 2048,
}

/** A token comes back with its operation's result. It is a purpose, and an id above that. */
export const enum Purpose {
  RECEIVE,
  SEND,
  /** Cancels one of a socket's operations, or stands in for that. */
  CLOSE,
  DISK,
  DOORBELL,
  EVENT_LOOP,
  LISTENER,
  ALARM,
  NONE,
}

const PURPOSE_BITS = 4;

export function tokenFor(purpose: Purpose, id: number): number {
  return (id << PURPOSE_BITS) | purpose;
}

export interface CompletionHandler {
  /** What a receive put at `bufferAt` stays there until the next `enter`. */
  onCompletion(purpose: Purpose, id: number, result: number, bufferAt: number): void;
}

const { EAGAIN, EINTR } = constants.errno;

/** Whether a result means only that the operation should be submitted again. */
export function isTransient(result: number): boolean {
  return result === -EAGAIN || result === -EINTR;
}

/** Batches operations in typed arrays, so that a turn crosses into the addon once. */
export class Exchange {
  /** Operations whose completions have not been dispatched. */
  inFlight = 0;
  /** Begins with the shared buffers. */
  readonly block: Block;
  private readonly handle: number;
  private readonly submissions: Float64Array;
  private readonly pieces: Float64Array;
  private readonly completions: Int32Array;
  private submissionCount = 0;
  private pieceCount = 0;
  /** The pieces from here on belong to a send that is still being put together. */
  private firstLoosePiece = 0;

  constructor(kind: EngineKind, ignoredFeatures = 0) {
    const submissionWords = Submission.WORDS * Submission.CAPACITY;
    const pieceWords = Piece.WORDS * Piece.CAPACITY;
    const completionWords = Completion.WORDS * Completion.CAPACITY;
    const submissionsAt = SharedBuffers.COUNT * SharedBuffers.STRIDE_BYTES;
    const piecesAt = submissionsAt + 8 * submissionWords;
    const completionsAt = piecesAt + 8 * pieceWords;
    this.block = mapBlock(completionsAt + 4 * completionWords);
    const { buffer } = this.block.view;
    this.submissions = new Float64Array(buffer, submissionsAt, submissionWords);
    this.pieces = new Float64Array(buffer, piecesAt, pieceWords);
    this.completions = new Int32Array(buffer, completionsAt, completionWords);
    this.handle = native.createEngine(buffer, kind === "uring", ignoredFeatures);
  }

  /** Returns whether the kernel allowed it. Reads work either way. */
  registerReadArea(area: Block): boolean {
    return native.registerReadArea(this.handle, area.address, area.sizeBytes);
  }

  push(
    operation: Operation,
    token: number,
    fd: number,
    offset: number,
    address: number,
    length: number,
  ): void {
    const submissions = this.submissions;
    const at = this.submissionCount++ * Submission.WORDS;
    submissions[at + Submission.OPERATION] = operation;
    submissions[at + Submission.TOKEN] = token;
    submissions[at + Submission.FD] = fd;
    submissions[at + Submission.OFFSET] = offset;
    submissions[at + Submission.ADDRESS] = address;
    submissions[at + Submission.LENGTH] = length;
    this.inFlight++;
    if (this.submissionCount >= Submission.CAPACITY) this.submit();
  }

  cancel(token: number, fd: number, targetToken: number): void {
    this.push(Operation.CANCEL, token, fd, 0, targetToken, 0);
  }

  addPiece(address: number, sizeBytes: number): void {
    if (this.pieceCount >= Piece.CAPACITY) this.submit();
    const at = this.pieceCount++ * Piece.WORDS;
    this.pieces[at + Piece.ADDRESS] = address;
    this.pieces[at + Piece.SIZE_BYTES] = sizeBytes;
  }

  /** Sends the pieces added since the last send. */
  send(token: number, fd: number): void {
    const first = this.firstLoosePiece;
    this.firstLoosePiece = this.pieceCount;
    this.push(Operation.SEND, token, fd, 0, first, this.pieceCount - first);
  }

  /** Starts what has been pushed, without taking completions. */
  submit(): void {
    if (this.submissionCount === 0) return;
    native.submitToEngine(this.handle, this.submissionCount);
    this.startBatch();
  }

  /** Submits, waits up to `waitMs` for a completion, and returns how many there are to dispatch. */
  enter(waitMs: number, receiveBytes: number): number {
    const count = native.enterEngine(this.handle, this.submissionCount, waitMs, receiveBytes);
    this.startBatch();
    return count;
  }

  /** How many bytes a completion has received, if it is a receive that worked. Otherwise 0. */
  receivedBytesOf(completion: number): number {
    const at = completion * Completion.WORDS;
    const hasBuffer = this.completions[at + Completion.BUFFER_AT] >= 0;
    return hasBuffer ? Math.max(0, this.completions[at + Completion.RESULT]) : 0;
  }

  bufferAtOf(completion: number): number {
    return this.completions[completion * Completion.WORDS + Completion.BUFFER_AT];
  }

  dispatch(count: number, handler: CompletionHandler): void {
    const completions = this.completions;
    for (let at = 0; at < count * Completion.WORDS; at += Completion.WORDS) {
      const token = completions[at + Completion.TOKEN];
      this.inFlight--;
      handler.onCompletion(
        token & ((1 << PURPOSE_BITS) - 1),
        token >> PURPOSE_BITS,
        completions[at + Completion.RESULT],
        completions[at + Completion.BUFFER_AT],
      );
    }
  }

  /** Must come before a socket is closed, since its number will be another's. */
  forget(fd: number): void {
    native.forgetDescriptor(this.handle, fd);
  }

  /** Nothing may be in flight, or be pushed afterwards. */
  destroy(): void {
    native.destroyEngine(this.handle);
  }

  private startBatch(): void {
    const looseCount = this.pieceCount - this.firstLoosePiece;
    if (looseCount > 0) {
      this.pieces.copyWithin(0, this.firstLoosePiece * Piece.WORDS, this.pieceCount * Piece.WORDS);
    }
    this.submissionCount = 0;
    this.firstLoosePiece = 0;
    this.pieceCount = looseCount;
  }
}
