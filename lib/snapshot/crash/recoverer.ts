import { Extent } from "../../flash/external-allocator";
import type { FlashLog } from "../../flash/flash-log";
import { RecordFormat, RecordHead } from "../../flash/flash-record";
import { RecordReader } from "../../flash/record-reader";
import type { RegionScan } from "../../flash/region-scan";
import { Region } from "../../flash/regions";
import { Outcome as ReadOutcome } from "../../flash/transfer";
import type { Block } from "../../io/block";
import type { BufferSource, Disk } from "../../io/interfaces";
import type { Store } from "../../shard/store";
import type { TieredStorage } from "../../tiering/tiered-storage";
import { FileError } from "../file-error";
import { type Job, type Outcome, Progress } from "../job";
import type { LoadResult } from "../loader";
import { RegionField } from "../region-entry";
import { SavedRegions } from "../saved-regions";
import {
  FlushSlot,
  Slot,
  flushesIn,
  hasSoundList,
  listBytesOf,
  placeAt,
  slotBytesOf,
} from "./catalog-format";
import { EarlierRegions } from "./earlier-regions";
import type { NoteFile } from "./note-format";
import { NotedRecords } from "./noted-records";
import { type CatalogSource, SlotRead } from "./slot-read";
import { StubMaker } from "./stub-maker";

/** What each shard adds to the progress in all. */
export const RECOVERY_STEPS = 1000;

const SLOTS_AHEAD = 32;
const REGIONS_AHEAD = 6;
/** Sorted notes borrow this share of RAM at most. So the passes do not grow in number with -m. */
const BATCH_SHARE_MAX = 1 / 8;
const BATCH_MAX_BYTES = 2 ** 30;
/** A power cut loses what the device had cached, so this much of the newest flash is read, lists or not. */
const UNSURE_BYTES = 64 * 2 ** 20;
/** The end of a read brings a turn, so this is only how soon it hears that another shard has failed. */
const POLL_MS = 100;
/** RAM may be freed later in the same turn, and then no other turn is due. */
const CONGESTION_POLL_MS = 1;

/** What a dead run has left of one shard, as the main thread hands it over. */
export interface RecoverySource {
  /** If they cannot be used, `doubt` says why, as a clause. */
  notes: NoteFile | undefined;
  doubt: string;
  catalogFd: number | undefined;
  /** The index of each of that run's flash files among the shard's. */
  fileIndices: number[];
  /** Whether to go on without the notes. */
  allowsStale: boolean;
  /** Above every token of that run, by a guess that is used only without the notes. */
  casFloor: number;
  /** How far the calendar has been set back since that run started. */
  clockStepSeconds: number;
  progress: SharedArrayBuffer;
}

export interface RecoveryResult extends LoadResult {
  /** What was found alive, but did not fit or could not be read. */
  lost: number;
  /** Empty if the recovery is exact. Otherwise why not, as a clause. */
  doubt: string;
}

/** Work that pauses by yielding how long the next slice can wait. */
type Steps<Result = void> = Generator<number, Result, void>;

/** One region on its way through the recovery. */
interface Visit {
  /** Its number then, and now. */
  readonly earlier: number;
  readonly region: number;
  slot: SlotRead | undefined;
  /** Set once the slot has turned out to list this use of the region. */
  list: Block | undefined;
  scan: RegionScan | undefined;
}

class SpanCheck extends RecordReader {
  outcome: ReadOutcome | undefined = undefined;

  onRecord(outcome: ReadOutcome): void {
    this.outcome = outcome;
  }
}

/**
 * Rebuilds an empty shard's index from the flash of a run that died. With that run's notes it takes
 * just the records that had an owner. Without them, if allowed, it takes each key's newest.
 *
 * None of that run's regions is reused or emptied until it ends, so a crash in the middle loses
 * nothing. It writes only where RAM is short, to give an amended item a record that lets it go cold.
 */
export class Recoverer implements Job<RecoveryResult> {
  outcome: Outcome<RecoveryResult> | undefined = undefined;
  private readonly steps = this.run();
  private readonly log: FlashLog;
  private readonly saved: SavedRegions;
  private readonly maker: StubMaker;
  private readonly progress: Progress;
  private readonly catalog: CatalogSource | undefined;
  private readonly listed = new RecordHead();
  private noted: NotedRecords | undefined = undefined;
  private earlier = new EarlierRegions();
  /** Without the notes, the regions from this age on are read whole. */
  private unsureFromAge = Infinity;
  private flushAtSeconds = Infinity;
  private regionCount = 0;
  private regionsDone = 0;
  private unreadCount = 0;

  constructor(
    private readonly store: Store,
    private readonly tier: TieredStorage,
    private readonly source: RecoverySource,
    { disk, pool }: { disk: Pick<Disk, "read">; pool: BufferSource },
  ) {
    const { catalogFd: fd, fileIndices, clockStepSeconds } = source;
    tier.waiveLimits(true);
    this.log = tier.log;
    this.saved = new SavedRegions(tier.log.allocator, fileIndices);
    this.maker = new StubMaker(store, tier, clockStepSeconds);
    this.progress = new Progress(source.progress);
    this.catalog = fd === undefined ? undefined : { fd, geometry: tier.log.geometry, disk, pool };
  }

  work(): number {
    try {
      // With no cause of its own, it only gives up with the others.
      if (this.progress.isCancelled) throw new FileError("");
      const step = this.steps.next();
      if (step.done !== true) return step.value;
      this.outcome = { result: step.value };
    } catch (error) {
      if (!(error instanceof FileError)) throw error;
      this.progress.cancel();
      this.outcome = { failure: error.message };
    }
    this.noted?.close();
    this.store.ram.lentBytes = 0;
    this.tier.waiveLimits(false);
    return 0;
  }

  private *run(): Steps<RecoveryResult> {
    const { store, source, maker } = this;
    const doubt = this.readNotes();
    const { noted } = this;
    if (noted === undefined) yield* this.readCatalog();
    store.editor.passCas(noted?.casCeiling ?? source.casFloor);
    const flushAtSeconds = this.flushAtSeconds - source.clockStepSeconds;
    if (flushAtSeconds > store.nowSeconds) {
      const regions = this.earlier.handTo(this.saved);
      this.regionCount = regions.length;
      yield* noted ? this.takeNoted(noted, regions) : this.takeNewest(regions);
      this.saved.seal();
      if (flushAtSeconds !== Infinity) store.reaper.flush(flushAtSeconds);
    }
    const { expiredCount: expired } = maker;
    // Without the notes, what had expired has been given items. Some may have been swept already.
    const items = Math.min(store.itemCount, maker.keyCount - expired);
    return { items, expired, lost: maker.keyCount + this.unreadCount - items - expired, doubt };
  }

  /** Returns why they cannot be used, or nothing. It throws that unless stale values are allowed. */
  private readNotes(): string {
    const { notes, doubt, allowsStale } = this.source;
    try {
      if (notes === undefined) throw new FileError(doubt);
      this.noted = new NotedRecords(notes, this.log.geometry.regionBytes);
      this.earlier = this.noted.regions;
      this.flushAtSeconds = this.noted.flushAtSeconds;
      return "";
    } catch (error) {
      if (error instanceof FileError && allowsStale) return error.message;
      throw error;
    }
  }

  /** Learns the regions from their slots. */
  private *readCatalog(): Steps {
    const { catalog, earlier } = this;
    if (catalog === undefined) return;
    const places = this.places();
    const reads: SlotRead[] = [];
    let flushedAtMs = 0;
    for (;;) {
      for (let next; reads.length < SLOTS_AHEAD && !(next = places.next()).done;) {
        reads.push(new SlotRead(catalog, next.value, Slot.PAGE_BYTES));
      }
      const read = reads.shift();
      if (read === undefined) return;
      while (!read.isFinished) yield POLL_MS;
      const { view } = read.block;
      const writtenAtMs = view.getFloat64(Slot.WRITTEN_AT_MS, true);
      if (read.place < 0) {
        ({ lastAtMs: flushedAtMs, nextAtSeconds: this.flushAtSeconds } = flushesIn(read.block));
      } else if (read.isSound && writtenAtMs > flushedAtMs) {
        earlier.set(view, Slot.ENTRY, writtenAtMs);
      }
      read.close();
    }
  }

  private *places(): Generator<number, void, void> {
    const { fileIndices } = this.source;
    yield FlushSlot.PLACE;
    for (const [file, index] of fileIndices.entries()) {
      const { regionCount } = this.log.allocator.files[index];
      for (let at = 0; at < regionCount; at++) yield placeAt(file, at, fileIndices.length);
    }
  }

  private *takeNoted(noted: NotedRecords, regions: Int32Array): Steps {
    const { ram } = this.store;
    const minBytes = this.source.notes?.sizes.batchMinBytes ?? 0;
    for (let left = regions; left.length > 0;) {
      // The batches shrink towards the end, when the keys may need all of RAM.
      const bytes = Math.min(
        BATCH_SHARE_MAX * ram.limitBytes,
        noted.leftBytes / 2,
        BATCH_MAX_BYTES,
      );
      ram.lentBytes = Math.max(0, bytes - minBytes);
      this.store.settle();
      const batch = noted.load(left, Math.max(minBytes, bytes));
      left = left.subarray(batch.length);
      const owned = batch.filter((region) => noted.hasOwners(region));
      this.countRegions(batch.length - owned.length);
      yield* this.visitAll(owned);
    }
  }

  private *takeNewest(regions: Int32Array): Steps {
    const unsure = regions.subarray(-Math.ceil(UNSURE_BYTES / this.log.geometry.regionBytes));
    this.unsureFromAge = this.earlier.ageOf(unsure.at(0) ?? 0);
    yield* this.visitAll(regions.reverse());
  }

  private *visitAll(regions: Int32Array): Steps {
    const visits: Visit[] = [];
    for (let next = 0; next < regions.length || visits.length > 0;) {
      while (visits.length < REGIONS_AHEAD && next < regions.length) {
        visits.push(this.beginVisit(regions[next++]));
      }
      for (const visit of visits) this.chooseSource(visit);
      const [visit] = visits;
      const isReady = visit.list !== undefined || visit.scan?.isFinished === true;
      if (isReady) yield* this.finishVisit(visits.splice(0, 1)[0]);
      yield isReady ? 0 : POLL_MS;
      while (this.store.keeper.isCongested) yield CONGESTION_POLL_MS;
    }
  }

  private beginVisit(earlier: number): Visit {
    const { catalog } = this;
    const region = this.saved.regionFor(earlier);
    const place = this.earlier.placeOf(earlier, this.source.fileIndices.length);
    const mayBeListed = catalog !== undefined && this.earlier.ageOf(earlier) < this.unsureFromAge;
    const slot = mayBeListed
      ? new SlotRead(catalog, place, slotBytesOf(catalog.geometry))
      : undefined;
    this.log.pin(region);
    return { earlier, region, slot, list: undefined, scan: undefined };
  }

  private chooseSource(visit: Visit): void {
    const { region, slot } = visit;
    if (visit.list !== undefined || visit.scan !== undefined || slot?.isFinished === false) return;
    const { salt, continuation } = this.log.allocator.regions;
    const fieldOf = (field: RegionField) => slot?.block.view.getInt32(Slot.ENTRY + field, true);
    const isOurs = slot?.isSound === true && fieldOf(RegionField.SALT) === salt[region];
    const lacksLink =
      continuation[region] !== Region.NONE && fieldOf(RegionField.CONTINUATION) === Region.NONE;
    // Or a later recovery without the notes would take older records for these keys' newest.
    if (slot !== undefined && (!isOurs || lacksLink)) this.log.witness?.onUndescribed(region);
    if (isOurs && hasSoundList(slot.block)) visit.list = slot.block;
    else visit.scan = this.log.scan(region);
  }

  private *finishVisit(visit: Visit): Steps {
    const { noted, log } = this;
    const { region, list } = visit;
    noted?.select(visit.earlier);
    if (list !== undefined) this.takeListed(list, region);
    // A list is only a short cut. Whatever the notes have and it lacks is looked for on flash.
    const scan = visit.scan ?? (noted && noted.untakenCount > 0 ? log.scan(region) : undefined);
    if (scan !== undefined) {
      while (!scan.isFinished) yield POLL_MS;
      while (this.takeUpToSpan(scan)) yield* this.takeSpan(scan);
      scan.close();
    }
    this.unreadCount += noted?.untakenCount ?? 0;
    visit.slot?.close();
    log.unpin(region);
    this.countRegions(1);
  }

  private takeListed(list: Block, region: number): void {
    const { listed } = this;
    const end = Slot.LIST + listBytesOf(list);
    for (let at: number = Slot.LIST; at < end; at += Slot.OFFSET_BYTES + listed.headBytes) {
      if (!listed.moveTo(list, at + Slot.OFFSET_BYTES, end, RecordFormat.FULL)) return;
      const extent = region * this.log.geometry.regionBytes + list.view.getUint32(at, true);
      if (this.isWanted(listed, extent)) this.take(listed, extent);
    }
  }

  /** Returns true at what may be a span that is wanted, and false at the end. */
  private takeUpToSpan(scan: RegionScan): boolean {
    while (this.noted?.untakenCount !== 0 && scan.next()) {
      if (!this.isWanted(scan.head, scan.extent)) continue;
      if (!scan.hasValue) return true;
      this.take(scan.head, scan.extent);
    }
    return false;
  }

  /** A span's head is covered only by the checksum of all of it. */
  private *takeSpan({ head, extent }: RegionScan): Steps {
    const check = new SpanCheck();
    head.readKey(check.key);
    check.extent = extent;
    check.valueBytes = head.valueBytes;
    check.recordBytes = head.recordBytes;
    this.log.read(check);
    while (check.outcome === undefined) yield POLL_MS;
    if (check.outcome === ReadOutcome.OK) this.take(head, extent);
  }

  /** Whether a record may be taken, and every region that it lies in still has its part. */
  private isWanted(head: RecordHead, extent: number): boolean {
    const { allocator, geometry } = this.log;
    const { continuation, spanExtent } = allocator.regions;
    let region = allocator.regionOf(extent);
    if (this.noted?.isOwned(extent - region * geometry.regionBytes) === false) return false;
    if (head.valueBytes > this.store.options.maxItemBytes) return false;
    let leftBytes = head.recordBytes - allocator.roomAt(extent);
    for (; leftBytes > 0; leftBytes -= geometry.regionBytes) {
      region = continuation[region];
      if ((region < 0 ? Extent.NONE : spanExtent[region]) !== extent) return false;
    }
    return true;
  }

  private take(head: RecordHead, extent: number): void {
    const { noted, maker } = this;
    if (noted === undefined) return maker.addIfNewest(head, extent);
    maker.addOnly(head, extent, noted.take(extent % this.log.geometry.regionBytes) ?? head);
  }

  private countRegions(count: number): void {
    const stepsAt = (regions: number) => Math.floor((RECOVERY_STEPS * regions) / this.regionCount);
    this.progress.addPages(stepsAt(this.regionsDone + count) - stepsAt(this.regionsDone));
    this.regionsDone += count;
  }
}
