import { constants } from "node:os";
import { type Block, mapBlock } from "../block";
import { addon } from "../native";

interface RingAddon {
  createRing(isBlocking: boolean, exchange: ArrayBufferLike): number;
  destroyRing(ring: number): void;
  ringFd(ring: number): number;
  provideBuffers(ring: number, first: number, count: number, bytes: number, stride: number): void;
  registerReadArea(ring: number, address: number, sizeBytes: number): boolean;
  submitRing(ring: number, count: number): void;
  enterRing(ring: number, count: number, waitMs: number): number;
}

const native = addon as RingAddon;

/** This and the three layouts below are `Exchange` in addon/ring.h. */
export const enum Operation {
  NOTHING,
  /** Into a provided buffer. */
  RECEIVE,
  /** The same, without a first attempt that would most likely find nothing. */
  RECEIVE_WHEN_READY,
  /** ADDRESS is the index of the first piece, and LENGTH the number of pieces. */
  SEND,
  READ,
  WRITE,
  ALLOCATE,
  /** Completes when the descriptor is readable. */
  POLL,
  /** ADDRESS is the token of the operation to cancel. */
  CANCEL,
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
  BUFFER,
  WORDS,
  CAPACITY = 2048,
}

/** A token comes back with its operation's result. It is a purpose, and a slot above that. */
export const enum Purpose {
  RECEIVE,
  SEND,
  /** Cancels one of a socket's operations, or stands in for that. */
  CLOSE,
  DISK,
  DOORBELL,
  EVENT_LOOP,
  NONE,
}

const PURPOSE_BITS = 3;

export function tokenFor(purpose: Purpose, slot: number): number {
  return (slot << PURPOSE_BITS) | purpose;
}

export interface CompletionHandler {
  /** `buffer` is the provided buffer that a receive filled, which is ours until the next `enter`. */
  onCompletion(purpose: Purpose, slot: number, result: number, buffer: number): void;
}

const { EAGAIN, EINTR } = constants.errno;

/** Whether a result means only that the operation should be submitted again. */
export function isTransient(result: number): boolean {
  return result === -EAGAIN || result === -EINTR;
}

/** Batches operations in typed arrays, so that a turn crosses into the addon once. */
export class Ring {
  /** Operations whose completions have not been dispatched. */
  inFlight = 0;
  private readonly handle: number;
  private readonly submissions: Float64Array;
  private readonly pieces: Float64Array;
  private readonly completions: Int32Array;
  private submissionCount = 0;
  private pieceCount = 0;
  /** The pieces from here on belong to a send that is still being put together. */
  private firstLoosePiece = 0;

  /** Only a ring that is not blocking can be waited for through its descriptor. */
  constructor(isBlocking: boolean) {
    const submissionWords = Submission.WORDS * Submission.CAPACITY;
    const pieceWords = Piece.WORDS * Piece.CAPACITY;
    const completionWords = Completion.WORDS * Completion.CAPACITY;
    const completionsAt = 8 * (submissionWords + pieceWords);
    const exchange = mapBlock(completionsAt + 4 * completionWords).view.buffer;
    this.submissions = new Float64Array(exchange, 0, submissionWords);
    this.pieces = new Float64Array(exchange, 8 * submissionWords, pieceWords);
    this.completions = new Int32Array(exchange, completionsAt, completionWords);
    this.handle = native.createRing(isBlocking, exchange);
  }

  get fd(): number {
    return native.ringFd(this.handle);
  }

  provideBuffers(block: Block, count: number, sizeBytes: number, strideBytes: number): void {
    native.provideBuffers(this.handle, block.address, count, sizeBytes, strideBytes);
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

  cancel(token: number, targetToken: number): void {
    this.push(Operation.CANCEL, token, -1, 0, targetToken, 0);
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
    native.submitRing(this.handle, this.submissionCount);
    this.startBatch();
  }

  /** Submits, waits up to `waitMs` for a completion, and returns how many there are to dispatch. */
  enter(waitMs: number): number {
    const count = native.enterRing(this.handle, this.submissionCount, waitMs);
    this.startBatch();
    return count;
  }

  /** How many bytes a completion has received, if it is a receive that worked. Otherwise 0. */
  receivedBytesOf(completion: number): number {
    const at = completion * Completion.WORDS;
    const hasBuffer = this.completions[at + Completion.BUFFER] >= 0;
    return hasBuffer ? Math.max(0, this.completions[at + Completion.RESULT]) : 0;
  }

  bufferOf(completion: number): number {
    return this.completions[completion * Completion.WORDS + Completion.BUFFER];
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
        completions[at + Completion.BUFFER],
      );
    }
  }

  /** Nothing may be in flight, or be pushed afterwards. */
  destroy(): void {
    native.destroyRing(this.handle);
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
