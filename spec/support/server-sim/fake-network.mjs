import assert from "node:assert/strict";
import { constants } from "node:os";
import { mapBlock } from "../../../dist/io/block.js";
import { SocketLimit } from "../../../dist/io/interfaces.js";
import { FakeSocket } from "./fake-socket.mjs";

const SHARED_BUFFER_COUNT = 128;
const FIRST_CLIENT_FD = 1000;

/** A turn's completions are handled in one step, so all threads of all runs can share these. */
const sharedBuffers = mapBlock(SHARED_BUFFER_COUNT * SocketLimit.RECEIVE_BYTES);

/** The listening socket, which all threads share. */
export class FakeListener {
  fd = FIRST_CLIENT_FD - 1;
  /** Descriptors yet to be accepted. */
  backlog = [];
  /** The networks that wait for a client. */
  watchers = [];
  #peers = [];

  constructor(random) {
    this.random = random;
  }

  connect(peer) {
    this.backlog.push(FIRST_CLIENT_FD + this.#peers.push(peer) - 1);
    if (this.watchers.length === 0) return;
    this.watchers.splice(this.random.below(this.watchers.length), 1)[0].onClientWaiting();
  }

  peerOf(fd) {
    return this.#peers[fd - FIRST_CLIENT_FD];
  }
}

/** One thread's `Network` of lib/io/interfaces.ts. It has no TLS. */
export class FakeNetwork {
  portionBytes = SocketLimit.RECEIVE_BYTES;
  /** Sockets that it has opened, and whose handlers have yet to hear `onClosed`. */
  openCount = 0;
  /** Sockets that have something to complete. */
  #ready = [];
  #onWaiting = undefined;
  #hasClient = false;

  /** `cutRate` is the share of receives and sends that move less than they could. */
  constructor(listener, cutRate, random, wakeThread) {
    Object.assign(this, { listener, cutRate, random, wakeThread });
  }

  awaitClient(listenerFd, onWaiting) {
    assert(listenerFd === this.listener.fd && !this.#onWaiting, "a second wait for a client");
    this.#onWaiting = onWaiting;
    if (this.listener.backlog.length > 0) this.onClientWaiting();
    else this.listener.watchers.push(this);
  }

  stopAwaitingClients() {
    this.listener.watchers = this.listener.watchers.filter((watcher) => watcher !== this);
    this.#onWaiting = undefined;
    this.#hasClient = false;
  }

  accept() {
    return this.listener.backlog.shift() ?? -constants.errno.EAGAIN;
  }

  describePeer(fd) {
    assert(!this.listener.peerOf(fd).socket?.isClosed, "a closed descriptor was described");
    return `tcp:127.0.0.1:${fd}`;
  }

  turnAway(fd) {
    assert.fail(`${this.listener.peerOf(fd)} was turned away`);
  }

  open(fd, tls, handler) {
    const peer = this.listener.peerOf(fd);
    assert(tls === "off" && peer.socket === undefined, "a descriptor was opened twice");
    this.openCount++;
    return (peer.socket = new FakeSocket(this, peer, handler));
  }

  onClientWaiting() {
    this.#hasClient = true;
    this.wakeThread();
  }

  enlist(socket) {
    socket.isListed = true;
    this.#ready.push(socket);
    this.wakeThread();
  }

  /** How many of so many bytes a receive or a send moves. */
  cut(bytes) {
    return this.random.chance(this.cutRate) ? this.random.scaled(1, bytes) : bytes;
  }

  /** Hands over a turn's completions, and returns how many. Now and then one is a turn late. */
  dispatch(previewer) {
    if (this.#hasClient) {
      const onWaiting = this.#onWaiting;
      this.#hasClient = false;
      this.#onWaiting = undefined;
      onWaiting();
    }
    if (this.#ready.length === 0) return 0;
    const listed = this.#ready;
    this.#ready = [];
    const due = listed.filter(() => !this.random.chance(0.05));
    this.#fillBuffers(due, previewer);
    for (const socket of due) socket.complete(sharedBuffers);
    for (const socket of listed) {
      socket.isListed = false;
      socket.poll();
    }
    return due.length;
  }

  #fillBuffers(sockets, previewer) {
    const { portionBytes } = this;
    assert(portionBytes > 0 && portionBytes <= SocketLimit.RECEIVE_BYTES, "a portion's size");
    const isPreviewed = sockets.length > 1;
    let start = 0;
    let leftCount = SHARED_BUFFER_COUNT;
    for (const socket of this.random.shuffle(sockets)) {
      if (leftCount === 0 || !socket.wantsSharedBuffer) continue;
      leftCount--;
      socket.fill(sharedBuffers, start, portionBytes);
      if (isPreviewed) previewer.previewFirst(sharedBuffers, start, socket.dataEnd);
      start = socket.dataEnd;
    }
    if (isPreviewed) previewer.finish();
  }
}
