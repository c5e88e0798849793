import type { RegionScan } from "../flash/region-scan";
import { copyBytes } from "../io/quick-calls";
import { ValueLimit } from "../memory/value";
import { coldMarksOf } from "../shard/cold/cold-keys";
import type { Store } from "../shard/store";
import { RoughExpiry } from "../table/cold/rough-expiry";
import { Expiry } from "../table/item";
import { stepBack } from "./entry";
import { Frame } from "./frame";
import { JoiningLoader } from "./joining-loader";
import type { LoadSource } from "./loader";
import { OldColdKeys } from "./old-cold-keys";
import { OldLogReader } from "./old-log-reader";
import type { OldLogs } from "./old-logs";
import { lastCasOf } from "./summary";

/**
 * Loads a state that another number of shards saved. A shard's flash is its own, so the values
 * that were on flash are copied from the old logs into this shard's.
 */
export class MovingLoader extends JoiningLoader {
  private readonly old: OldLogReader;
  private readonly oldCold: OldColdKeys;
  /** In Unix seconds. */
  private readonly savedAt: number;

  constructor(store: Store, source: LoadSource, oldLogs: OldLogs) {
    super(store, source, lastCasOf(source.summary));
    this.old = new OldLogReader(oldLogs, store.options.shardCount);
    this.oldCold = new OldColdKeys(source);
    this.savedAt = Math.floor(source.summary.savedAtMs / 1000);
  }

  protected override get mustWait(): boolean {
    return super.mustWait || (this.old.scan === undefined && this.old.isAhead);
  }

  protected loadValues(): boolean {
    const { old } = this;
    const { scan } = old;
    if (scan === undefined) return old.next();
    if (scan.next()) {
      this.loadRecord(scan);
    } else {
      this.sliceBytes += old.regionBytes;
      if (old.leave()) this.progress.addPages(old.regionBytes / Frame.PAGE_BYTES);
    }
    return true;
  }

  protected override close(): void {
    super.close();
    this.old.close();
    this.oldCold.close();
  }

  private loadRecord(scan: RegionScan): void {
    const { value } = this;
    this.key.set(scan.key.block, scan.key.at, scan.key.sizeBytes);
    if (!this.ownsKey()) return;
    if (!this.awaits(scan.extent)) return this.loadIfCold(scan);
    if (scan.hasValue && scan.value.sizeBytes <= ValueLimit.INLINE_MAX_BYTES)
      return this.join(scan.value);

    const valueBytes = scan.hasValue ? scan.value.sizeBytes : this.awaitedBlobBytes;
    if (valueBytes === 0) return;
    value.setBlob(this.store.records.heap.allocate(valueBytes), valueBytes);
    if (scan.hasValue) copyBytes(value.blob, scan.value.address, valueBytes);
    else if (!this.old.readSpan(scan, valueBytes, value.blob)) return this.releaseValue();
    this.join(value);
  }

  /** A cold item has no stand-in. Its record has all of it, if the old index says that it is live. */
  private loadIfCold(scan: RegionScan): void {
    const { oldCold } = this;
    const { coldIndex } = this.old;
    if (!coldIndex || !scan.hasValue || !oldCold.find(coldIndex, scan.key, scan.extent)) return;
    const { keyBytes, valueBytes, casHigh, casLow, clientFlags } = scan.head;
    const { clockStepSeconds } = this.entry;
    const wasFlushed = oldCold.entry.roughExpiry === RoughExpiry.DEAD;
    const expiresAt = wasFlushed
      ? Expiry.LONG_AGO
      : stepBack(scan.head.expiresAt, clockStepSeconds);
    const marks = coldMarksOf(oldCold.entry, scan.head);
    const accessedAt = this.savedAt - clockStepSeconds;
    const item = {
      keyBytes,
      valueBytes,
      casHigh,
      casLow,
      clientFlags,
      expiresAt,
      marks,
      accessedAt,
    };
    if (!this.admits(item)) return;
    this.put(scan.value, item);
    this.store.settle();
  }
}
