import { Counter, Gauge, type Stats } from "../../base/stats";
import type { LogWitness } from "../../flash/flash-log";
import { RecordFormat, type RecordTraits } from "../../flash/flash-record";
import type { BufferSource, Clock, Disk } from "../../io/interfaces";
import type { Store } from "../../shard/store";
import { type Item, Mark } from "../../table/item";
import type { Key } from "../../table/key";
import type { TieredStorage } from "../../tiering/tiered-storage";
import type { Witness } from "../../tiering/witness";
import { writeRegionEntry } from "../region-entry";
import type { Flushes } from "./catalog-format";
import { CatalogWriter } from "./catalog-writer";
import { WriteBackEstimate } from "./crash-wear";
import { Distrust, Note, NoteWord, Trait, ringBytesOf } from "./note-format";
import { type MappedNoteFile, NoteWriter } from "./note-writer";
import { type OwnerVisitor, OwnerWalk } from "./owner-walk";
import { forEachRegionOfSpan } from "./span-regions";

/** A checkpoint begins once the chain is this many times as long as it would leave it. */
const CHAIN_GROWTH_MAX = 3;
const NOTE_BYTES = 4 * NoteWord.COUNT;
/** A turn's slice of a checkpoint: this many keys, and two for each note that clients have caused. */
const KEYS_PER_TURN = 512;
/** Before the shard serves, there is nobody to keep waiting. */
const KEYS_PER_FIRST_TURN = 16 * KEYS_PER_TURN;
/** Each new try at a chain may fill the disk again, so they come ever more seldom. */
const FIRST_RETRY_MS = 1000;
const LONGEST_RETRY_MS = 600_000;

/** A shard's files for a crash, as the main thread hands them over. */
export interface CrashSetup {
  notes: MappedNoteFile;
  catalogFd: number;
  /** False if it has the slots that earlier runs wrote for this flash. */
  isCatalogNew: boolean;
  flushes: Flushes;
}

export interface RecorderEnvironment {
  disk: Pick<Disk, "write" | "allocate">;
  clock: Clock;
  pool: BufferSource;
  stats: Stats;
  log: (line: string) => void;
}

/**
 * Keeps a shard's notes a mirror of one thing: which records on flash are some item's value, and with
 * what traits. It hears of each change within the step that makes it, so before any client can.
 *
 * A checkpoint restates all that is still true, a slice a turn, among the notes of new changes. The
 * last note of a record is the one that counts, so when the walk ends, all before it can be dropped.
 */
export class CrashRecorder implements Witness, LogWitness, OwnerVisitor {
  private readonly notes: NoteWriter;
  private readonly extra: DataView;
  private readonly catalog: CatalogWriter;
  private readonly writeBack: WriteBackEstimate;
  /** By region: the low bits of the version that the newest checkpoint or a later note gives it. */
  private readonly notedVersions: Int32Array;
  private casCeiling = 0;
  /** Set during a checkpoint. */
  private walk: OwnerWalk | undefined = undefined;
  private checkpointSequence = 0;
  private checkpointBytes = 0;
  /** How long the chain was after the last slice. */
  private slicedAtBytes = 0;
  /** True while the chain has every record that has an owner. */
  private isComplete = false;
  private keysPerTurn = KEYS_PER_FIRST_TURN;
  private retryAtMs = Infinity;
  /** 0 unless the notes have failed since they were last whole. */
  private retryMs = 0;

  /** The catalog is kept from now on, and the notes from `begin`. */
  constructor(
    private readonly store: Store,
    private readonly tier: TieredStorage,
    private readonly setup: CrashSetup,
    private readonly environment: RecorderEnvironment,
  ) {
    const { allocator } = tier.log;
    const { counters } = store;
    this.notes = new NoteWriter(setup.notes, environment.disk, counters);
    this.extra = new DataView(this.notes.extra.buffer);
    this.catalog = new CatalogWriter(setup.catalogFd, setup.flushes, allocator, {
      ...environment,
      counters,
    });
    this.writeBack = new WriteBackEstimate(ringBytesOf(setup.notes.sizes), counters);
    this.notedVersions = new Int32Array(allocator.regions.maxCount);
    tier.log.witness = tier.entries.witness = store.editor.witness = store.reaper.witness = this;
  }

  /** True while the first checkpoint is under way. A crash now would lose what it has not reached. */
  get isBeginning(): boolean {
    return this.notes.isOpen && !this.isComplete;
  }

  /** Once the shard has all that it starts with. */
  begin(): void {
    if (this.setup.isCatalogNew) this.catalog.addRegionsInUse();
    this.catalog.setDelayedFlush(this.store.reaper.flushAtSeconds);
    this.beginChain();
  }

  /** For when an invariant has been broken, so that the notes may be wrong too. */
  distrust(): void {
    this.notes.distrust(Distrust.INTERNAL_ERROR);
  }

  /** A slice of background work. Returns how long the next can wait. */
  work(): number {
    const { notes } = this;
    // A shard that is stopping may be gone before the usual delay is over.
    const catalogWaitMs = this.catalog.work(!this.store.mode.allowsChanges);
    this.writeBack.update(this.environment.clock.nowMs, notes.notedBytes);
    if (notes.isOpen && this.walk === undefined && this.isChainLong) {
      this.beginCheckpoint(notes.nextChunk());
    }
    const waitMs = notes.isOpen ? this.continueCheckpoint() : Infinity;
    this.environment.stats.gauges[Gauge.crash_protected_shards] = Number(
      notes.isOpen && this.isComplete,
    );
    return Math.min(catalogWaitMs, notes.failure === "" ? waitMs : this.retryIfDue());
  }

  onAppended(extent: number, key: Key, valueBytes: number, traits: RecordTraits): void {
    this.catalog.addRecord(extent, key, valueBytes, traits);
  }

  onUndescribed(region: number): void {
    this.catalog.addRegion(region);
  }

  readonly onWritten = (item: Item): void => {
    if (!this.wasFlushed(item)) this.visitItem(item);
  };

  readonly onAmended = (item: Item): void => {
    this.noteOwner(item);
  };

  /** The walk could pass the key's new place before it came, and its old one after it left. */
  onKeyMoved(extent: number): void {
    if (this.walk !== undefined) this.visitClean(extent);
  }

  readonly onFreed = (extent: number): void => {
    this.notes.add(Note.FREED, extent);
  };

  readonly onCasMade = (cas: number): void => {
    if (cas > this.casCeiling) this.noteCasCeiling(cas);
  };

  onFlushDelayed(atSeconds: number): void {
    this.notes.add(Note.FLUSH_AT, atSeconds);
    this.catalog.setDelayedFlush(atSeconds);
  }

  /** An empty chain says all that there is to say. */
  onFlushed(): void {
    this.tier.log.seal();
    this.catalog.onFlushed();
    if (!this.notes.isOpen) return;
    this.beginChain();
    this.endCheckpoint();
  }

  visitItem(item: Item): void {
    const { log, entries } = this.tier;
    // A span has linked its first region to the next since that was last noted.
    if (item.isLarge) {
      forEachRegionOfSpan(log.allocator, item.extent, entries.recordBytesOf(item), this.noteRegion);
    }
    this.noteOwner(item);
  }

  visitClean(extent: number): void {
    this.noteRegionOf(extent);
    this.notes.add(Note.OWNED, extent);
  }

  private get isChainLong(): boolean {
    const { chainBytes } = this.notes;
    if (chainBytes < this.setup.notes.sizes.chainMinBytes) return false;
    const owners = this.tier.entries.onFlashCount + (this.store.cold?.index.count ?? 0);
    return chainBytes >= CHAIN_GROWTH_MAX * Math.max(owners * NOTE_BYTES, this.checkpointBytes);
  }

  /** Until its checkpoint ends, the chain lacks some records. That costs only those. */
  private beginChain(): void {
    const sequence = this.notes.begin();
    this.isComplete = false;
    this.beginCheckpoint(sequence);
    this.notes.startAt(sequence);
  }

  private beginCheckpoint(sequence: number): void {
    const { notes, store } = this;
    const { flushAtSeconds } = store.reaper;
    this.checkpointSequence = sequence;
    this.walk = new OwnerWalk(store, this);
    this.notedVersions.fill(0, 0, this.tier.log.allocator.regions.count);
    this.noteCasCeiling(Math.max(0, store.editor.lastCas));
    if (flushAtSeconds !== Infinity) notes.add(Note.FLUSH_AT, flushAtSeconds);
    this.slicedAtBytes = notes.chainBytes;
    this.checkpointBytes = 0;
  }

  private continueCheckpoint(): number {
    const { notes, walk } = this;
    if (walk === undefined) return Infinity;
    const fromBytes = notes.chainBytes;
    const keys = this.keysPerTurn + (2 * (fromBytes - this.slicedAtBytes)) / NOTE_BYTES;
    for (let left = keys; left > 0 && !walk.isDone && !notes.isBehind;) left -= walk.step();
    this.slicedAtBytes = notes.chainBytes;
    this.checkpointBytes += this.slicedAtBytes - fromBytes;
    if (walk.isDone && notes.isOpen) {
      this.store.counters[Counter.crash_checkpoints]++;
      this.endCheckpoint();
    }
    // The end of a write brings a turn.
    return walk.isDone || notes.isBehind ? Infinity : 0;
  }

  private endCheckpoint(): void {
    this.notes.startAt(this.checkpointSequence);
    this.walk = undefined;
    this.isComplete = true;
    this.keysPerTurn = KEYS_PER_TURN;
    if (this.retryMs > 0) this.environment.log("The crash notes are being written again.");
    this.retryMs = 0;
  }

  private retryIfDue(): number {
    const { clock, log } = this.environment;
    this.walk = undefined;
    this.keysPerTurn = KEYS_PER_TURN;
    if (this.retryMs === 0) {
      log(
        `Warning: cannot write the crash notes: ${this.notes.failure}. Until they can be, a crash ` +
          "allows no exact recovery. Check the disk of the -e file.",
      );
    }
    if (this.retryAtMs === Infinity) {
      this.retryMs = Math.min(Math.max(FIRST_RETRY_MS, 2 * this.retryMs), LONGEST_RETRY_MS);
      this.retryAtMs = clock.nowMs + this.retryMs;
    }
    if (clock.nowMs < this.retryAtMs) return this.retryAtMs - clock.nowMs;
    this.retryAtMs = Infinity;
    this.beginChain();
    return 0;
  }

  /** A value that was waiting for the disk at a flush is written all the same, until it is swept. */
  private wasFlushed(item: Item): boolean {
    const { reaper, records } = this.store;
    if (!reaper.isFlushing) return false;
    const { table } = records;
    return reaper.isFlushed(table.directory.segmentOf(table.hashedKeyOf(item).hashHigh));
  }

  private noteCasCeiling(lastCas: number): void {
    this.casCeiling = lastCas + this.setup.notes.sizes.casStep;
    this.notes.add(Note.CAS_CEILING, this.casCeiling);
  }

  private noteOwner(item: Item): void {
    const { notes } = this;
    const { extent } = item;
    this.noteRegionOf(extent);
    if (!item.has(Mark.DIRTY) && this.tier.log.formatAt(extent) === RecordFormat.FULL) {
      return notes.add(Note.OWNED, extent);
    }
    const { extra } = notes;
    extra[Trait.MARKS] = item.marks & Mark.CLIENT_MASK;
    extra[Trait.EXPIRES_AT] = item.expiresAt;
    extra[Trait.CAS_LOW] = item.casLow;
    extra[Trait.CAS_HIGH] = item.casHigh;
    extra[Trait.CLIENT_FLAGS] = item.clientFlags;
    notes.add(Note.AMENDED, extent);
  }

  private noteRegionOf(extent: number): void {
    const { allocator } = this.tier.log;
    const region = allocator.regionOf(extent);
    const isNoted = this.notedVersions[region] === (allocator.regions.version[region] | 0);
    if (!isNoted) this.noteRegion(region);
  }

  private readonly noteRegion = (region: number): void => {
    const { regions } = this.tier.log.allocator;
    this.notedVersions[region] = regions.version[region];
    writeRegionEntry(this.extra, 0, regions, region);
    this.notes.add(Note.REGION, regions.version[region]);
  };
}
