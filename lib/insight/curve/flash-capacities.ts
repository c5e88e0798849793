import { Counter, Gauge, type Stats } from "../../base/stats";
import type { Store } from "../../shard/store";
import { ColdLayout } from "../../table/cold/cold-entry";
import type { TieredStorage } from "../../tiering/tiered-storage";
import type { Capacity } from "./curve";

/** What a flash that has never been full is expected to have live when it is. */
const FLASH_USABLE_PART = 0.9;

/** Measures what a shard with flash has room for. The counts are those of the last turn's end. */
export class FlashCapacities {
  private flashEvictions = 0;
  private ramEvictions = 0;

  constructor(
    private readonly store: Store,
    private readonly tier: TieredStorage,
    private readonly stats: Stats,
  ) {}

  /** In items. That is best known when one has had to go, and is an estimate until then. */
  measureItems(capacity: Capacity, ramBytes: number): void {
    const { counters, gauges } = this.stats;
    const itemCount = gauges[Gauge.curr_items];
    const onFlashCount = gauges[Gauge.tiered_entries];
    const flashEvictions = counters[Counter.evictions_flash_full];
    const ramEvictions =
      counters[Counter.evictions_index_full] + counters[Counter.evictions_ram_full];
    if (itemCount === 0) return;
    capacity.meanWeight = 1;
    if (flashEvictions !== this.flashEvictions) {
      capacity.scaled = onFlashCount;
      capacity.fixed = itemCount - onFlashCount;
    } else if (ramEvictions !== this.ramEvictions) {
      capacity.scaled = itemCount;
      capacity.fixed = 0;
    } else if (flashEvictions + ramEvictions === 0) {
      capacity.scaled = (FLASH_USABLE_PART * this.tier.log.maxBytes + ramBytes) / this.meanBytes;
      capacity.fixed = 0;
    }
    this.flashEvictions = flashEvictions;
    this.ramEvictions = ramEvictions;
  }

  /** In bytes: the RAM that the keys leave for values. */
  measureValueRam(capacity: Capacity, ramBytes: number): void {
    const { ram, records, cold, itemCount } = this.store;
    if (records.count === 0) return;
    const stubBytes = ram.usedBytes - this.tier.sheddableBytes - (cold?.index.sizeBytes ?? 0);
    capacity.meanWeight = this.meanBytes;
    capacity.scaled = ramBytes;
    capacity.fixed = (-stubBytes * itemCount) / records.count;
    // Once keys do not fit and some are cold, any key gives way to a value that is read.
    capacity.fixedIfShort = cold === undefined ? capacity.fixed : -ColdLayout.BYTES * itemCount;
  }

  /** Of an item: on flash, or in RAM while none is on flash. */
  private get meanBytes(): number {
    const onFlashCount = this.stats.gauges[Gauge.tiered_entries];
    if (onFlashCount > 0) return this.tier.log.allocator.liveBytes / onFlashCount;
    return this.store.records.meanBytes;
  }
}
