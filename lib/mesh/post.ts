import { Block, mapBlock } from "../io/block";
import type { BlobHeap } from "../memory/blobs";
import type { BufferPool } from "../memory/buffer-pool";
import { Inbox, type MailListener } from "./inbox";
import { type MeshSetup, Rings, Sleep, WorkerFlags } from "./mesh";
import { Outbox } from "./outbox";
import { Peer } from "./peer";
import { Ring } from "./ring";
import { type UseListener, UseReader, UseWriter, useBatchBytes } from "./uses";

export interface PostParts {
  index: number;
  mesh: MeshSetup;
  pool: BufferPool;
  heap: BlobHeap;
  wakeWorker: (index: number) => void;
}

/**
 * One worker's end of the mesh: what it sends and receives, and when it and the others may sleep.
 * A turn costs the same however many workers there are, but for those that it has something for.
 */
export class Post {
  /** By worker. The one for this worker is never used. */
  readonly peers: readonly Peer[];
  readonly uses: UseReader;
  private readonly flags: Int32Array;
  private readonly ownFlagsAt: number;
  private readonly mail: Ring;
  private readonly inbox: Inbox;
  private readonly wakeWorker: (index: number) => void;
  /** The peers that may have something to deliver. Its length is kept apart, as it is reused. */
  private readonly listed: Peer[];
  private listedCount = 0;
  private hasMadeRoom = false;

  constructor(parts: PostParts, mailListener: MailListener, useListener: UseListener) {
    const { index, mesh, pool, heap } = parts;
    const block = new Block(mesh.ringsAddress, mesh.threads * Rings.SIZE_BYTES);
    const words = new Int32Array(block.view.buffer);
    const mailOf = (worker: number) =>
      new Ring(block, words, worker * Rings.SIZE_BYTES + Rings.MAIL_AT, Rings.MAIL_BYTES);
    const usesOf = (worker: number) =>
      new Ring(block, words, worker * Rings.SIZE_BYTES + Rings.USES_AT, Rings.USES_BYTES);
    const batchBytes = useBatchBytes(mesh.threads);
    const batches = mapBlock(mesh.threads * batchBytes);
    this.peers = Array.from({ length: mesh.threads }, (_, worker) => {
      const uses = new UseWriter(usesOf(worker), batches, worker * batchBytes, batchBytes);
      return new Peer(worker, index, new Outbox(mailOf(worker), pool), uses, heap);
    });
    this.listed = [...this.peers];
    this.uses = new UseReader(usesOf(index), mailListener.lookahead, useListener);
    this.mail = mailOf(index);
    this.inbox = new Inbox(mailListener, heap);
    this.flags = new Int32Array(mesh.flags);
    this.ownFlagsAt = index * WorkerFlags.WORDS;
    this.wakeWorker = parts.wakeWorker;
  }

  /** False if `deliver` would do nothing. */
  get hasAnyToDeliver(): boolean {
    return this.listedCount > 0 || this.hasMadeRoom;
  }

  /** True if some mail has yet to reach its ring. */
  get hasUndelivered(): boolean {
    return this.peers.some((peer) => !peer.outbox.isEmpty);
  }

  /** True if this worker has mail, even if that is still being copied in. */
  get hasUnread(): boolean {
    return this.mail.usedBytes > 0;
  }

  /** The way to a worker. What it is given leaves with the next `deliver`. */
  to(worker: number): Peer {
    const peer = this.peers[worker];
    if (!peer.isListed) this.listed[this.listedCount++] = peer;
    peer.isListed = true;
    return peer;
  }

  /** Takes the mail that is there, but no more than a ring's worth, however fast it comes. */
  receive(): void {
    const { mail } = this;
    for (let leftBytes: number = Rings.MAIL_BYTES; leftBytes > 0 && !mail.seemsEmpty;) {
      const bodyBytes = mail.nextBytes;
      // A get that was answered before one of these commands was sent should count before it.
      this.uses.read();
      this.inbox.open(mail.block, mail.nextAt, mail.nextAt + bodyBytes);
      leftBytes -= mail.release(bodyBytes);
      this.hasMadeRoom = true;
    }
  }

  deliverUses(): void {
    for (let at = 0; at < this.listedCount; at++) this.listed[at].uses.deliver();
  }

  /** Lets the others see what they have been sent, and wakes those that it concerns. */
  deliver(): void {
    const { listed, listedCount } = this;
    this.listedCount = 0;
    for (let at = 0; at < listedCount; at++) {
      const peer = listed[at];
      const { outbox, uses } = peer;
      uses.deliver();
      if (outbox.deliver() || uses.isRingFilling) this.wake(peer.index);
      uses.isRingFilling = false;
      if (outbox.isEmpty) peer.isListed = false;
      else listed[this.listedCount++] = peer;
    }
    if (this.hasMadeRoom) this.announceRoom();
  }

  /**
   * Comes after `deliver`, and returns false if there is a reason to stay awake. The flags are set
   * before the rings are looked at, and the others change a ring before they look at a flag, so one
   * of the two always sees the other.
   */
  fallAsleep(): boolean {
    const { flags, listed, listedCount } = this;
    const sleep = listedCount > 0 ? Sleep.AWAITING_ROOM : Sleep.ASLEEP;
    Atomics.store(flags, this.ownFlagsAt + WorkerFlags.SLEEP, sleep);
    for (let at = 0; at < listedCount; at++) {
      Atomics.store(flags, listed[at].index * WorkerFlags.WORDS + WorkerFlags.IS_AWAITED, 1);
      if (listed[at].outbox.canDeliver) return false;
    }
    return this.mail.nextBytes === 0;
  }

  wakeUp(): void {
    // A plain store will do: whoever sees it late only rings a doorbell for nothing.
    this.flags[this.ownFlagsAt + WorkerFlags.SLEEP] = Sleep.AWAKE;
  }

  private wake(worker: number): void {
    const at = worker * WorkerFlags.WORDS + WorkerFlags.SLEEP;
    if (Atomics.exchange(this.flags, at, Sleep.AWAKE) !== Sleep.AWAKE) this.wakeWorker(worker);
  }

  private announceRoom(): void {
    const { flags } = this;
    this.hasMadeRoom = false;
    if (Atomics.load(flags, this.ownFlagsAt + WorkerFlags.IS_AWAITED) === 0) return;
    Atomics.store(flags, this.ownFlagsAt + WorkerFlags.IS_AWAITED, 0);
    for (const { index } of this.peers) {
      const sleep = Atomics.load(flags, index * WorkerFlags.WORDS + WorkerFlags.SLEEP);
      if (sleep === Sleep.AWAITING_ROOM) this.wake(index);
    }
  }
}
