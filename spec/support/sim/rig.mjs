import assert from "node:assert/strict";
import { BlobAddress, BlobHeap } from "../../../dist/memory/blobs.js";
import { BufferPool } from "../../../dist/memory/buffer-pool.js";
import { mapBlock } from "../../../dist/io/block.js";
import { copyBytes } from "../../../dist/io/quick-calls.js";
import { Stats } from "../../../dist/base/stats.js";
import { ValueLimit } from "../../../dist/memory/value.js";
import { Command, Dialect, ExpiryStep, Op, Option } from "../../../dist/shard/command.js";
import { createShard } from "../../../dist/shard/create-shard.js";
import { Shares } from "../../../dist/memory/shares.js";
import { Status } from "../../../dist/shard/result.js";
import { Grant } from "../../../dist/shard/replies.js";
import { ColdEntry } from "../../../dist/table/cold/cold-entry.js";
import { KeyHasher } from "../../../dist/table/key-hasher.js";
import { ColdWatch, isLookup } from "./cold-watch.mjs";
import { FakeClock } from "./fake-clock.mjs";
import { FakeDisk } from "./fake-disk.mjs";
import { fact, figure } from "./figures.mjs";
import { Losses } from "./losses.mjs";
import { Mappings } from "./mappings.mjs";
import { UNLIMITED_ALLOWANCE } from "./request.mjs";
import { Model } from "./model.mjs";
import { checkReply } from "./replies.mjs";

const VALUE_AT = 256;
const TOUCH_THEN_REPORT = ExpiryStep.TOUCH | (ExpiryStep.REPORT << 4);
/** Every command is built here, so a shard that kept a borrowed key or value would show it. */
const input = mapBlock(VALUE_AT + 4 * 2 ** 20);

/**
 * A real shard between a fake disk and a fake clock, with a model that checks each reply. One rig
 * is open at a time. See `DEFAULTS` in config.mjs for what `config` holds.
 */
export class Rig {
  clock = new FakeClock();
  stats = new Stats();
  counters = this.stats.counters;
  heap = new BlobHeap();
  poolHeap = BlobHeap.withoutWarmBlobs();
  pool = new BufferPool(this.poolHeap);
  logLines = [];
  /** Requests that have no reply yet, by ticket. */
  unanswered = new Map();
  /** Requests for which the shard has asked for room. */
  wantingRoom = [];
  /** When the shard asked for its next turn. */
  wakeAtMs = 0;
  /** Hears each request when its reply has passed the check. */
  onReply = undefined;

  #mappings = new Mappings();
  #command = new Command();
  #lastTicket = 0;
  /** By client: the requests that have yet to take effect, in order. */
  #waiting = [];

  constructor(config, random) {
    const { memoryBytes, maxItemBytes, evictions, readAreaBytes } = config;
    const files = config.files.map((file, fd) => ({
      ...file,
      fd,
      path: `flash-${fd}`,
      pageBytes: config.geometry.pageBytes,
    }));
    this.config = config;
    this.disk = new FakeDisk(files, readAreaBytes, random);
    this.model = new Model(this.clock, maxItemBytes);
    this.budget = new Shares(Shares.createShared(1), 0, this.heap, memoryBytes);
    this.hasher = new KeyHasher(random.int32(), random.int32());
    const { disk, clock, pool, stats, hasher, heap, budget } = this;
    this.shard = createShard(
      { shardIndex: 0, shardCount: 1, maxItemBytes, evictions, cas: true },
      files.length === 0 ? undefined : { ...config, files },
      {
        ...{ disk, clock, pool, stats, hasher, heap, budget },
        randomInt32: () => random.int32(),
        log: (line) => this.logLines.push(line),
        replies: {
          send: (command, result) => this.#onReply(command, result),
          askForRoom: (command) => {
            this.wantingRoom.push(this.unanswered.get(command.ticket));
            return false;
          },
        },
      },
    );
    this.store = this.shard.store;
    this.store.observer = this.losses = new Losses(this);
    this.coldWatch = new ColdWatch(this);
    this.#watchEffects();
  }

  close() {
    this.heap.destroy();
    this.poolHeap.destroy();
    this.#mappings.unmap();
  }

  beginTurn() {
    this.model.beginTurn();
    this.store.beginTurn();
  }

  endTurn() {
    this.losses.noteFlashUse();
    const waitMs = this.shard.work();
    assert(waitMs >= 0, "the shard's wait is not a time");
    this.wakeAtMs = this.clock.nowMs + waitMs;
    this.losses.noteFlashUse();
  }

  /** Within a turn, as are `grant`, `flush` and `disk.complete`. */
  submit(request) {
    const command = this.#commandFor(request);
    const { blob } = command.value;
    this.unanswered.set(request.ticket, request);
    const waiting = (this.#waiting[request.client] ??= []);
    const mustNotWait = waiting.length === 0 && this.#needsNoDisk(request, command.key);
    waiting.push(request);
    this.shard.execute(command);
    if (mustNotWait && request.status === undefined) assert.fail(`${request}: waits for the disk`);
    if (blob !== BlobAddress.NONE) this.heap.release(blob);
    return request;
  }

  grant(request) {
    this.wantingRoom.splice(this.wantingRoom.indexOf(request), 1);
    request.allowanceBytes = UNLIMITED_ALLOWANCE;
    this.shard.grant(0, request.client, Grant.OWN, UNLIMITED_ALLOWANCE);
  }

  /** Answers a request for room by saying that its client is gone, and wants no values. */
  abandon(request) {
    this.wantingRoom.splice(this.wantingRoom.indexOf(request), 1);
    for (const waiting of this.#waiting[request.client]) waiting.options &= ~Option.RETURN_VALUE;
    this.shard.grant(0, request.client, Grant.GONE, 0);
  }

  flush(atSeconds = 0) {
    this.model.flush(atSeconds);
    this.store.reaper.flush(atSeconds);
  }

  /** True for a set too small for flash, unless a snapshot, its key or the overdraft is in its way. */
  #needsNoDisk({ op, value }, key) {
    if (op !== Op.SET || value.length >= this.config.minValueBytes) return false;
    const { mode, ram } = this.store;
    const creditBytes = figure(ram.headroomBytes + Math.min(0, ram.roomBytes), "the overdraft");
    const mayBeCold = this.store.cold?.index.find(key, new ColdEntry()) === true;
    const isKeyFree = this.shard.blocked.find(key.hashLow) === undefined && !mayBeCold;
    return fact(mode.allowsChanges, "the mode") && isKeyFree && creditBytes > value.length + 512;
  }

  #commandFor(request) {
    const command = this.#command;
    const { key, value, isMeta } = request;
    command.begin(isMeta ? Dialect.META : Dialect.TEXT, request.op, request.options);
    for (let at = 0; at < key.length; at++) input.bytes[at] = key.charCodeAt(at);
    command.key.set(input, 0, key.length);
    this.hasher.hash(command.key);
    if (value !== undefined) {
      input.bytes.set(value, VALUE_AT);
      command.value.setInline(input, VALUE_AT, value.length);
      if (command.carriesValue && value.length > ValueLimit.INLINE_MAX_BYTES) {
        command.value.setBlob(this.heap.allocate(value.length), value.length);
        copyBytes(command.value.blob, input.address + VALUE_AT, value.length);
      }
    }
    if (isMeta) {
      command.expirySteps = request.has(Option.TOUCH) ? TOUCH_THEN_REPORT : ExpiryStep.REPORT;
    }
    command.clientFlags = request.clientFlags;
    command.exptime = request.exptime;
    command.cas.set(0, request.cas);
    command.delta.set(0, request.delta);
    command.client = request.client;
    command.allowanceBytes = request.allowanceBytes;
    command.ticket = request.ticket = ++this.#lastTicket;
    return command;
  }

  /** The shard chooses when a command takes effect. The model follows, if the order is legal. */
  #watchEffects() {
    const { commands } = this.shard;
    const run = commands.run.bind(commands);
    commands.run = (command, item, result) => {
      run(command, item, result);
      const request = this.unanswered.get(command.ticket);
      const waiting = this.#waiting[request.client];
      const index = waiting.findIndex(({ key }) => key === request.key);
      if (waiting[index] !== request) assert.fail(`${request}: ran twice, or out of order`);
      if (index === 0) waiting.shift();
      else waiting.splice(index, 1);
      // A cold key whose record the disk has not given is taken for absent, by a lookup alone.
      const isUnanswered = this.disk.hasHung && this.shard.unansweredExtent >= 0;
      if (isUnanswered && item === undefined && isLookup(request)) {
        request.expected = this.model.miss();
        return;
      }
      const isOutOfMemory = result.status === Status.NO_MEMORY;
      if (isOutOfMemory) this.losses.checkRefusal(request, this.model.find(request.key));
      request.expected = this.model.apply(request, isOutOfMemory);
    };
  }

  #onReply(command, result) {
    const request = this.unanswered.get(command.ticket);
    assert(this.unanswered.delete(command.ticket), "a command was answered twice");
    request.status = result.status;
    if (request.expected.value !== undefined && result.status === Status.NOT_FOUND) {
      const { isReportingBadRead, hasHung } = this.disk;
      if (!isReportingBadRead && !hasHung)
        assert.fail(`${request}: missed, with no fault to blame`);
    } else {
      checkReply(request, result);
    }
    this.onReply?.(request);
  }
}
