import { Counter } from "../../base/stats";
import { roundUp } from "../../flash/geometry";
import { Slot } from "./catalog-format";

/** The kernel writes a page of a mapped file once it has been dirty for this long, by default. */
const WRITE_BACK_MS = 30_000;

/** The files for a crash usually lie on the flash's own disk, so they count against its budget. */
export function countWear(counters: Float64Array, bytes: number): void {
  counters[Counter.crash_bytes_written] += bytes;
  counters[Counter.tiered_written_overhead_bytes] += bytes;
  counters[Counter.tiered_bytes_written] += bytes;
}

/** Estimates what the kernel writes back of a mapped ring, since nothing reports that. */
export class WriteBackEstimate {
  private countedBytes = 0;
  private dueAtMs = 0;

  constructor(
    private readonly ringBytes: number,
    private readonly counters: Float64Array,
  ) {}

  /** `passedBytes` is how far the ring's end has moved in all. */
  update(nowMs: number, passedBytes: number): void {
    if (nowMs < this.dueAtMs || passedBytes === this.countedBytes) return;
    // One page more, for the start of the chunk.
    const dirtyBytes = roundUp(passedBytes - this.countedBytes, Slot.PAGE_BYTES) + Slot.PAGE_BYTES;
    countWear(this.counters, Math.min(dirtyBytes, this.ringBytes));
    this.countedBytes = passedBytes;
    this.dueAtMs = nowMs + WRITE_BACK_MS;
  }
}
