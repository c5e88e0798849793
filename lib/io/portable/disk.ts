import { read, write } from "node:fs";
import { errnoOf, extendIfUnsupported } from "../file-space";
import type { DiskRequest } from "../interfaces";
import { type Block, mapBlock, memory } from "../block";
import { addon } from "../native";
import type { EventedDisk } from "./backend";
import type { Turns } from "./turns";

interface FileSpaceAddon {
  /** fallocate, on Node's thread pool. The result is 0 or a negative errno. */
  reserveFileSpace(fd: number, offset: number, bytes: number, done: (result: number) => void): void;
}

const native = addon as FileSpaceAddon;

type Start = (finish: (result: number) => void) => void;

/** A disk on node:fs. It transfers in place, so the caller's alignment reaches O_DIRECT. */
export class FsDisk implements EventedDisk {
  readonly readArea: Block;
  readonly hasRegisteredBuffers = false;
  private unsubmitted: (() => void)[] = [];
  private inFlight = 0;
  private stopped: (() => void) | undefined;

  constructor(
    private readonly turns: Turns,
    readAreaBytes: number,
  ) {
    this.readArea = mapBlock(Math.max(readAreaBytes, 1));
  }

  read(fd: number, offsetBytes: number, address: number, bytes: number, done: DiskRequest): void {
    this.enqueue(done, (finish) => {
      read(fd, this.viewOf(address, bytes), 0, bytes, offsetBytes, (error, count) => {
        finish(error === null ? count : errnoOf(error));
      });
    });
  }

  write(fd: number, offsetBytes: number, address: number, bytes: number, done: DiskRequest): void {
    this.enqueue(done, (finish) => {
      write(fd, this.viewOf(address, bytes), 0, bytes, offsetBytes, (error, count) => {
        finish(error === null ? count : errnoOf(error));
      });
    });
  }

  allocate(fd: number, offsetBytes: number, bytes: number, done: DiskRequest): void {
    this.enqueue(done, (finish) => {
      native.reserveFileSpace(fd, offsetBytes, bytes, (result) => {
        finish(extendIfUnsupported(result, fd, offsetBytes + bytes));
      });
    });
  }

  submit(): void {
    for (const start of this.unsubmitted.splice(0)) start();
  }

  stop(stopped: () => void): void {
    this.stopped = stopped;
    this.submit();
    if (this.inFlight === 0) stopped();
  }

  private enqueue(done: DiskRequest, start: Start): void {
    this.unsubmitted.push(() => {
      this.inFlight++;
      start((result) => {
        this.finish(done, result);
      });
    });
  }

  private finish(done: DiskRequest, result: number): void {
    this.inFlight--;
    if (this.stopped === undefined) {
      this.turns.join();
      done.onDiskDone(result);
    } else if (this.inFlight === 0) {
      this.stopped();
    }
  }

  /** A new ArrayBuffer is costly, and most reads need none. */
  private viewOf(address: number, bytes: number): Uint8Array {
    const at = address - this.readArea.address;
    const isInReadArea = at >= 0 && at + bytes <= this.readArea.sizeBytes;
    return isInReadArea
      ? this.readArea.bytes.subarray(at, at + bytes)
      : new Uint8Array(memory.view(address, bytes));
  }
}
