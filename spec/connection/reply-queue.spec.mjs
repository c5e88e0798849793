import t from "tap";
import { BlobHeap } from "../../dist/memory/blobs.js";
import { BufferPool } from "../../dist/memory/buffer-pool.js";
import { Account, Ledger } from "../../dist/memory/ledger.js";
import { CLIENTS_BYTES } from "../../dist/memory/shares.js";
import { Block } from "../../dist/io/block.js";
import { ReplyQueue } from "../../dist/connection/reply-queue.js";
import { ReplySpace } from "../../dist/connection/reply-space.js";
import { Random } from "../support/sim/random.mjs";

/** A queue, beside a plain list of its replies in which a place has no text yet. */
class Rig {
  replies = [];
  places = [];
  sent = "";

  constructor(space, ledger, random) {
    this.space = space;
    this.random = random;
    this.queue = new ReplyQueue(space, new Account(ledger), new Account(ledger), {
      onPlaceFilled() {},
    });
  }

  /** All that may have been sent by now. */
  get readyText() {
    const firstPlace = this.replies.findIndex((reply) => reply.text === undefined);
    const ready = firstPlace < 0 ? this.replies : this.replies.slice(0, firstPlace);
    return ready.map((reply) => reply.text).join("");
  }

  replyAtOnce() {
    this.replies.push({ text: this.#write() });
  }

  appendLong() {
    const text = this.#text(this.random.scaled(1, 150_000));
    this.queue.append(Buffer.from(text));
    this.replies.push({ text });
  }

  keepPlace() {
    const reply = { piece: this.space.takePiece() };
    this.queue.keepPlace(reply.piece, 0, this.random.below(5000), this.random.below(8192), 0);
    if (this.random.chance(0.2)) {
      this.queue.output.add(20_000);
      this.queue.reserveMore(reply.piece, 20_000, 20_000);
    }
    this.replies.push(reply);
    this.places.push(reply);
  }

  fillPlace() {
    const [reply] = this.places.splice(this.random.below(this.places.length), 1);
    if (reply === undefined) return;
    this.queue.fill(reply.piece, this.random.chance(0.5));
    reply.text = this.#write();
  }

  /** Returns false if nothing was offered. The socket often takes only a part. */
  send() {
    let offered = "";
    const addPiece = (address, bytes) => (offered += new Block(address, bytes).bytes.toString());
    const hasOffered = this.queue.offerTo({ addPiece });
    const taken = this.random.chance(0.5) ? offered.length : this.random.below(offered.length);
    this.sent += offered.slice(0, taken);
    this.queue.consume(taken);
    this.queue.report();
    return hasOffered;
  }

  #text(bytes) {
    return Buffer.alloc(bytes, `${this.random.int32()};`).toString();
  }

  #write() {
    const { queue, random, space } = this;
    if (random.chance(0.2)) {
      queue.commitNothing();
      return "";
    }
    const text = this.#text(random.scaled(2, 6000));
    const at = queue.reserve(text.length + random.below(100));
    const end = at + queue.block.bytes.write(text, at);
    if (random.chance(0.9)) {
      queue.commit(end);
      return text;
    }
    const value = this.#text(random.between(16_001, 30_000));
    const blob = space.heap.allocate(value.length);
    new Block(blob, value.length).bytes.write(value);
    const headBytes = random.between(1, text.length - 1);
    queue.commitWithBlob(end, at + headBytes, blob, value.length);
    space.heap.release(blob);
    return text.slice(0, headBytes) + value + text.slice(headBytes);
  }
}

const STEPS = Object.entries({
  replyAtOnce: 8,
  keepPlace: 5,
  fillPlace: 6,
  send: 3,
  appendLong: 1,
});
const WEIGHTED_STEPS = STEPS.flatMap(([name, weight]) => Array(weight).fill(name));

for (const seed of [1, 2, 3, 4]) {
  t.test(`replies leave in order however their places are filled, seed ${seed}`, async (t) => {
    const random = new Random(seed);
    const heap = new BlobHeap();
    t.teardown(() => heap.destroy());
    const pool = new BufferPool(heap);
    const space = new ReplySpace(heap, { isSharingFree: seed % 2 === 0 });
    const ledger = new Ledger(pool, undefined);
    // They share the space, so a piece or chunk that one gives back too soon harms another.
    const rigs = Array.from({ length: 3 }, () => new Rig(space, ledger, random));
    for (let step = 0; step < 3000; step++) random.pick(rigs)[random.pick(WEIGHTED_STEPS)]();

    for (const rig of rigs) {
      rig.keepPlace();
      rig.appendLong();
      while (rig.send());
      t.ok(rig.sent === rig.readyText, "all before the first place is sent, and no more");
      t.equal(rig.queue.placeCount, rig.places.length);
      while (rig.places.length > 0) rig.fillPlace();
      while (rig.send());
      t.ok(rig.sent === rig.readyText, "and then the rest");
      t.has(rig.queue, { isEmpty: true, readyBytes: 0, heldBytes: 0, placeCount: 0 });
      t.equal(rig.queue.output.heldBytes, 0);
    }
    t.equal(ledger.freeBytes, CLIENTS_BYTES);
    t.equal(pool.lentBytes, 0, "every chunk is given back");
    t.equal(heap.totalBytes, pool.totalBytes, "and every blob");
  });
}
