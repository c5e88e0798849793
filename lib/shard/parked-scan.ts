import type { RegionScan } from "../flash/region-scan";
import type { Clock } from "../io/interfaces";

/** Nobody says that a listing has been abandoned, so its buffer is kept only for this long. */
const KEEP_MS = 1000;

/**
 * Keeps a region's scan from one batch of a listing to the next, which would otherwise have to read
 * the region again. A shard keeps one at most, and no pin, so slow readers hold nothing up.
 */
export class ParkedScan {
  private scan: RegionScan | undefined = undefined;
  private version = 0;
  private resumeExtent = 0;
  private dueAtMs = 0;

  constructor(private readonly clock: Clock) {}

  /** The scan is of that version of its region, and has passed the records before `resumeExtent`. */
  park(scan: RegionScan, version: number, resumeExtent: number): void {
    this.drop();
    this.scan = scan;
    this.version = version;
    this.resumeExtent = resumeExtent;
    this.dueAtMs = this.clock.nowMs + KEEP_MS;
  }

  take(version: number, resumeExtent: number): RegionScan | undefined {
    if (version !== this.version || resumeExtent !== this.resumeExtent) return undefined;
    const { scan } = this;
    this.scan = undefined;
    return scan;
  }

  /** Returns how long the next call can wait, or nothing once it has no scan. */
  readonly expire = (): number | undefined => {
    if (this.clock.nowMs >= this.dueAtMs) this.drop();
    return this.scan === undefined ? undefined : this.dueAtMs - this.clock.nowMs;
  };

  private drop(): void {
    this.scan?.close();
    this.scan = undefined;
  }
}
