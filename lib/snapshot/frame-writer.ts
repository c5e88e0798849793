import type { BlobHeap } from "../memory/blobs";
import type { BufferPool } from "../memory/buffer-pool";
import { describeErrno } from "../base/errno";
import type { Clock, Disk, DiskRequest } from "../io/interfaces";
import { RunningTime } from "../io/running-time";
import type { Block } from "../io/block";
import { roundDown } from "../flash/geometry";
import { Frame, FrameEncoder, FrameKind, frameBytesFor, seedFor } from "./frame";
import { Progress } from "./job";

/** A file being written, as the main thread hands it to every shard. */
export interface SaveTarget {
  fd: number;
  salt: number;
  /** A Progress, whose pages are the length of the file so far. */
  progress: SharedArrayBuffer;
}

export interface SaveEnvironment {
  disk: Disk;
  clock: Clock;
  pool: BufferPool;
  heap: BlobHeap;
}

/** Large values are copied out only while less than this is being written. */
const IN_FLIGHT_MAX_BYTES = 4 * Frame.MAX_BYTES;
/** Clients may be waiting for the file, so a disk that answers nothing for this much running time has failed. */
const SILENCE_MAX_MS = 10_000;

/** One write, and what is left of it after a short one. */
class Write implements DiskRequest {
  doneBytes = 0;

  constructor(
    private readonly onDone: (write: Write, result: number) => void,
    readonly block: Block,
    readonly offsetBytes: number,
    readonly bytes: number,
  ) {}

  onDiskDone(result: number): void {
    this.onDone(this, result);
  }
}

/** One shard's frames, on their way to a file that the other shards write too. */
export class FrameWriter {
  /** All that has been handed over and is not yet written. */
  backlogBytes = 0;
  /** Why it stopped. From then on it takes what it is given, and drops it. */
  failure: string | undefined = undefined;
  private inFlightBytes = 0;
  private readonly running: RunningTime;
  private heardAtMs = 0;
  private readonly progress: Progress;
  private readonly blobs: { blob: number; offsetBytes: number; encoder: FrameEncoder }[] = [];

  constructor(
    private readonly target: SaveTarget,
    private readonly shard: number,
    private readonly environment: SaveEnvironment,
  ) {
    this.running = new RunningTime(environment.clock);
    this.progress = new Progress(target.progress);
  }

  takeBuffer(): Block {
    return this.environment.pool.take(Frame.MAX_BYTES);
  }

  /** Takes back a buffer of `takeBuffer`, with a payload in place. */
  writeFrame(kind: FrameKind, block: Block, payloadBytes: number): void {
    if (this.failure !== undefined || payloadBytes === 0) return this.environment.pool.give(block);
    const offsetBytes = this.reserve(payloadBytes);
    const encoder = this.encoderFor(kind, block.address + Frame.PAYLOAD, payloadBytes, offsetBytes);
    this.start(block, offsetBytes, encoder.next(block));
  }

  /** Keeps the blob until it has been copied out. Returns where its frame will be. */
  writeBlob(blob: number, bytes: number): number {
    if (this.failure !== undefined) return 0;
    const offsetBytes = this.reserve(bytes);
    const encoder = this.encoderFor(FrameKind.BLOB, blob, bytes, offsetBytes);
    this.environment.heap.retain(blob);
    this.blobs.push({ blob, offsetBytes, encoder });
    this.copyBlobs();
    return offsetBytes;
  }

  work(): void {
    const { nowMs } = this.running;
    if (this.progress.isCancelled) this.fail("");
    if (this.inFlightBytes > 0 && nowMs - this.heardAtMs >= SILENCE_MAX_MS) {
      this.fail(`its disk did not answer for ${SILENCE_MAX_MS / 1000} s`);
    }
    this.copyBlobs();
  }

  /** The other shards give up too. The backlog still ends only when the disk has answered. */
  fail(cause: string): void {
    if (this.failure !== undefined) return;
    this.failure = cause;
    this.progress.cancel();
    for (const { blob, encoder } of this.blobs.splice(0)) {
      this.backlogBytes -= encoder.leftBytes;
      this.environment.heap.release(blob);
    }
  }

  private copyBlobs(): void {
    const { pool, heap } = this.environment;
    while (this.blobs.length > 0 && this.inFlightBytes < IN_FLIGHT_MAX_BYTES) {
      const { blob, offsetBytes, encoder } = this.blobs[0];
      const block = pool.take(Math.min(encoder.leftBytes, Frame.MAX_BYTES));
      this.start(block, offsetBytes + encoder.doneBytes, encoder.next(block));
      if (encoder.leftBytes > 0) continue;
      heap.release(blob);
      this.blobs.shift();
    }
  }

  private reserve(payloadBytes: number): number {
    const frameBytes = frameBytesFor(payloadBytes);
    this.backlogBytes += frameBytes;
    return this.progress.addPages(frameBytes / Frame.PAGE_BYTES) * Frame.PAGE_BYTES;
  }

  private encoderFor(kind: FrameKind, address: number, bytes: number, offsetBytes: number) {
    const seed = seedFor(this.target.salt, offsetBytes);
    return new FrameEncoder(kind, this.shard, address, bytes, seed);
  }

  private start(block: Block, offsetBytes: number, bytes: number): void {
    if (this.inFlightBytes === 0) this.heardAtMs = this.running.nowMs;
    this.inFlightBytes += bytes;
    this.submit(new Write(this.onWritten, block, offsetBytes, bytes));
  }

  private submit(write: Write): void {
    const { block, offsetBytes, bytes, doneBytes } = write;
    const address = block.address + doneBytes;
    const { disk } = this.environment;
    disk.write(this.target.fd, offsetBytes + doneBytes, address, bytes - doneBytes, write);
  }

  private readonly onWritten = (write: Write, result: number): void => {
    this.heardAtMs = this.running.nowMs;
    if (result < 0) this.fail(describeErrno(result));
    else if (result < Frame.PAGE_BYTES) this.fail("its disk took only part of a write");
    else write.doneBytes += roundDown(result, Frame.PAGE_BYTES);
    // A short write does not say why. The rest of it will.
    if (write.doneBytes < write.bytes && this.failure === undefined) return this.submit(write);
    this.inFlightBytes -= write.bytes;
    this.backlogBytes -= write.bytes;
    this.environment.pool.give(write.block);
  };
}
