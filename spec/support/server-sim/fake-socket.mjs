import assert from "node:assert/strict";
import { SocketLimit } from "../../../dist/io/interfaces.js";

/** As in Linux, a send that found the buffer full sleeps until this share of it is free. */
const WRITABLE_SHARE = 1 / 3;
const BACKED_UP_BYTES = 32 * 1024;

/**
 * The server's end of a connection, and the `Socket` of lib/io/interfaces.ts. Memory that is lent
 * to it is read or written as late as the contract allows, so a buffer that is reused too early
 * shows as wrong bytes. Any call that the contract forbids fails.
 */
export class FakeSocket {
  neededBytes = 0;
  /** True while it is in its network's list of sockets to look at. */
  isListed = false;
  /** True from `close` on. */
  isClosing = false;
  /** True from `onClosed` on. */
  isClosed = false;
  /** Where this turn's input is in the shared buffers, if it has any there. */
  dataStart = 0;
  dataEnd = 0;
  #isBroken = false;
  #isReceiving = false;
  #intoAddress = 0;
  #intoBytes = 0;
  isSending = false;
  #awaitsRoom = false;
  /** An address and a length for each. */
  #pieces = [];
  #movedBytes = 0;

  /** `peer` is the client: it has the pipes `up` and `down`, `hasReset`, and hears of changes. */
  constructor(network, peer, handler) {
    this.network = network;
    this.peer = peer;
    this.handler = handler;
  }

  receive() {
    this.receiveInto(0, 0);
  }

  receiveInto(address, bytes) {
    if (!this.#isOpen) return;
    assert(!this.#isReceiving, "two receives are outstanding on one socket");
    assert(address === 0 || bytes > 0, "a receive into no room");
    this.#isReceiving = true;
    this.#intoAddress = address;
    this.#intoBytes = bytes;
    this.poll();
  }

  addPiece(address, bytes) {
    if (!this.#isOpen) return;
    assert(!this.isSending && bytes > 0, "a piece is empty, or was added during a send");
    assert(this.#pieces.push(address, bytes) <= 2 * SocketLimit.PIECES_PER_SEND, "too many pieces");
  }

  send() {
    if (!this.#isOpen) return;
    assert(!this.isSending && this.#pieces.length > 0, "a send is empty, or is the second");
    this.isSending = true;
    this.#awaitsRoom = this.peer.down.roomBytes === 0;
    this.poll();
  }

  measureProgress() {
    return this.#isOpen ? this.#movedBytes - this.peer.down.queuedBytes : 0;
  }

  isBackedUp() {
    const { down } = this.peer;
    return this.#isOpen && down.queuedBytes > Math.min(BACKED_UP_BYTES, down.capacityBytes / 2);
  }

  close() {
    if (this.isClosing) return;
    this.isClosing = true;
    this.peer.onServerClosing();
    this.poll();
  }

  /** To be called on any change at either end. It wakes the thread only for a completion. */
  poll() {
    if (this.isListed || this.isClosed) return;
    if (this.isClosing || this.#canReceive || this.#canSend) this.network.enlist(this);
  }

  /** True if `fill` has something to do. */
  get wantsSharedBuffer() {
    const { peer } = this;
    if (!this.#canReceive || this.#intoBytes > 0) return false;
    return !peer.hasReset && peer.up.queuedBytes > 0;
  }

  /** Before a turn, so that the input can be previewed. */
  fill(block, start, maxBytes) {
    const bytes = this.#takeInput(block.address + start, maxBytes);
    this.dataStart = start;
    this.dataEnd = start + bytes;
  }

  /** Within a turn: tells the handler of what has ended. */
  complete(block) {
    if (this.isClosing) return this.#finishClosing();
    if (this.network.random.chance(0.5)) this.#completeSend();
    this.#completeReceive(block);
    this.#completeSend();
  }

  get #isOpen() {
    return !this.isClosing && !this.#isBroken;
  }

  get #canReceive() {
    const { up, hasReset } = this.peer;
    return this.#isOpen && this.#isReceiving && (up.queuedBytes > 0 || up.isEnded || hasReset);
  }

  get #canSend() {
    const { down, hasReset } = this.peer;
    if (!this.#isOpen || !this.isSending) return false;
    return hasReset || !this.#awaitsRoom || down.roomBytes >= WRITABLE_SHARE * down.capacityBytes;
  }

  #completeReceive(block) {
    const { dataStart, dataEnd, handler, peer } = this;
    if (dataEnd > dataStart) {
      this.dataEnd = dataStart;
      if (!this.#isOpen) return;
      this.#isReceiving = false;
      handler.onData(block, dataStart, dataEnd);
      block.bytes.fill(0, dataStart, dataEnd);
    } else if (this.#canReceive && !this.wantsSharedBuffer) {
      this.#isReceiving = false;
      if (peer.hasReset) this.#break();
      else if (peer.up.queuedBytes === 0) handler.onEnd();
      else handler.onFilled(this.#takeInput(this.#intoAddress, this.#intoBytes));
    }
  }

  #takeInput(address, maxBytes) {
    const { peer } = this;
    const bytes = this.network.cut(Math.min(maxBytes, peer.up.queuedBytes));
    peer.up.readTo(address, bytes);
    this.#movedBytes += bytes;
    peer.onRoom();
    return bytes;
  }

  #completeSend() {
    if (!this.#canSend) return;
    this.isSending = false;
    if (this.peer.hasReset) this.#break();
    else this.handler.onSent(this.#putOutput());
  }

  #putOutput() {
    const pieces = this.#pieces;
    const { down } = this.peer;
    let offeredBytes = 0;
    for (let at = 1; at < pieces.length; at += 2) offeredBytes += pieces[at];
    const bytes = this.network.cut(Math.min(offeredBytes, down.roomBytes));
    down.prepare();
    for (let at = 0, leftBytes = bytes; leftBytes > 0; leftBytes -= pieces[at + 1], at += 2) {
      down.writeFrom(pieces[at], Math.min(leftBytes, pieces[at + 1]));
    }
    pieces.length = 0;
    this.#movedBytes += bytes;
    this.peer.onOutput();
    return bytes;
  }

  #break() {
    this.#isBroken = true;
    this.handler.onError(undefined);
  }

  /** The operations that `close` cancels may have ended first, without the handler hearing so. */
  #finishClosing() {
    const { up, down, hasReset } = this.peer;
    if (!hasReset && this.#isReceiving && this.#intoBytes > 0 && up.queuedBytes > 0) {
      this.#takeInput(this.#intoAddress, this.#intoBytes);
    }
    if (!hasReset && this.isSending && down.roomBytes > 0) this.#putOutput();
    this.isClosed = down.isEnded = true;
    this.network.openCount--;
    this.peer.onOutput();
    this.handler.onClosed();
  }
}
