import assert from "node:assert/strict";
import { once } from "node:events";
import { closeSync, readdirSync } from "node:fs";
import { connect } from "node:net";
import { EngineBackend } from "../../dist/io/backend.js";
import { mapBlock } from "../../dist/io/block.js";
import { ClientSockets } from "../../dist/io/client-sockets.js";
import { createDoorbell } from "../../dist/io/doorbell.js";
import { posix } from "../../dist/io/posix.js";
import { probeUring } from "../../dist/io/probe.js";
import { createTlsContexts } from "../../dist/io/tls/context.js";
import { BlobHeap } from "../../dist/memory/blobs.js";
import { BufferPool } from "../../dist/memory/buffer-pool.js";
import { until } from "../support/until.mjs";

/** The backends that can run here. A missing one is a visible skip, or a failure when CI=true. */
export function usableKinds(t) {
  const obstacle = probeUring(1);
  if (obstacle === undefined) return ["uring", "portable"];
  if (process.env.CI === "true") t.fail(`io_uring is unusable, and CI allows no skip: ${obstacle}`);
  else t.pass("needs io_uring", { skip: obstacle });
  return ["portable"];
}

export const countDescriptors = () => readdirSync("/proc/self/fd").length;

export function blockOf(bytes) {
  const block = mapBlock(Buffer.byteLength(bytes));
  block.bytes.fill(bytes);
  return block;
}

/** A backend on the test's own thread, with a listener on loopback. It ends with the test. */
export class Rig {
  isInTurn = false;
  handshakeErrors = 0;
  turns = 0;
  #clients = [];
  #stopped;
  pool = new BufferPool(new BlobHeap());
  listenerFd = posix.bindTcp("127.0.0.1", 0);
  clientSockets = new ClientSockets();
  #doorbellFd = createDoorbell();
  #nudges = new MessageChannel();

  /** `tls` is the material for TLS contexts. */
  constructor(t, kind, tls = undefined, options = {}) {
    posix.listen(this.listenerFd, 1024);
    this.#nudges.port2.on("message", () => {});
    this.backend = new EngineBackend({
      kind,
      tls: tls && createTlsContexts(tls),
      doorbellFd: this.#doorbellFd,
      clientSockets: this.clientSockets.handle,
      readAreaBytes: 64 * 1024,
      onTlsHandshakeError: () => this.handshakeErrors++,
      ...options,
    });
    this.backend.run(this);
    t.teardown(async () => {
      for (const client of this.#clients) client.destroy();
      await this.stop();
      this.clientSockets.destroy();
      this.#nudges.port1.close();
      for (const fd of [this.listenerFd, this.#doorbellFd]) closeSync(fd);
    });
  }

  beginTurn() {
    assert(!this.isInTurn, "a turn began inside another");
    this.isInTurn = true;
  }

  endTurn() {
    assert(this.isInTurn, "a turn ended that had not begun");
    this.isInTurn = false;
    // A backend wakes for Node's descriptors but not for its timers, which tests need.
    if (++this.turns % 3 === 0) this.#nudges.port1.postMessage(0);
    return 1;
  }

  stop() {
    return (this.#stopped ??= new Promise((resolve) => this.backend.stop(resolve)));
  }

  async dial() {
    const port = posix.boundPort(this.listenerFd);
    const client = connect({ host: "127.0.0.1", port, allowHalfOpen: true });
    this.#clients.push(client.on("error", () => {}));
    await once(client, "connect");
    return client;
  }

  /** Gives a client, and the server's end of its connection. */
  async connect(tlsMode = "off") {
    const client = await this.dial();
    let fd;
    await until(() => (fd = this.backend.network.accept(this.listenerFd)) >= 0);
    return { client, end: new ServerEnd(this, fd, tlsMode) };
  }
}

/** Records what a socket reports, and throws if it breaks the contract of lib/io/interfaces.ts. */
export class ServerEnd {
  receivedBytes = 0;
  filledBytes = 0;
  chargedBytes = 0;
  sentBytes = 0;
  shortSends = 0;
  hasEnded = false;
  hasFailed = false;
  isClosed = false;
  #place;
  #chunks = [];
  #unsent = [];
  #askedBytes = 0;
  #isReceiving = false;
  #keepsReceiving = false;
  #isClosing = false;
  #isInCall = false;

  constructor(rig, fd, tlsMode) {
    this.rig = rig;
    this.fd = fd;
    this.tlsMode = tlsMode;
    const buffers = { ...rig.pool.unaligned, add: (bytes) => (this.chargedBytes += bytes) };
    this.socket = rig.backend.network.open(fd, tlsMode, this, {
      input: buffers,
      output: buffers,
    });
  }

  get received() {
    return Buffer.concat(this.#chunks);
  }

  receiveOnce() {
    this.#isReceiving = true;
    const { socket } = this;
    const place = this.#place;
    this.#call(() =>
      place ? socket.receiveInto(place.address, place.sizeBytes) : socket.receive(),
    );
  }

  /** With a block, each receive goes straight there. */
  receiveAll(place = undefined) {
    this.#place = place;
    this.#keepsReceiving = true;
    this.receiveOnce();
  }

  /** Sends a block as this many equal pieces, and goes on after short sends. */
  send(block, pieceCount = 1) {
    const bytes = block.sizeBytes / pieceCount;
    for (let index = 0; index < pieceCount; index++) {
      this.#unsent.push({ address: block.address + index * bytes, bytes });
    }
    this.#sendUnsent();
  }

  close() {
    this.#isClosing = true;
    this.#call(() => this.socket.close());
  }

  onData(block, start, end) {
    this.#checkAnswer(this.#isReceiving && (end > start || this.tlsMode !== "off"));
    this.#isReceiving = false;
    this.#chunks.push(Buffer.from(block.bytes.subarray(start, end)));
    this.receivedBytes += end - start;
    if (this.#keepsReceiving) this.receiveOnce();
    if (end > start) this.afterData?.();
  }

  onFilled(bytes) {
    this.#checkAnswer(bytes > 0 && bytes <= this.#place.sizeBytes);
    this.filledBytes += bytes;
    this.onData(this.#place, 0, bytes);
  }

  onEnd() {
    this.#checkAnswer(this.#isReceiving);
    this.#isReceiving = false;
    this.hasEnded = true;
  }

  onSent(bytes) {
    this.#checkAnswer(bytes > 0 && bytes <= this.#askedBytes);
    if (bytes < this.#askedBytes) this.shortSends++;
    this.#askedBytes = 0;
    this.sentBytes += bytes;
    for (let left = bytes; left > 0;) {
      const piece = this.#unsent[0];
      const taken = Math.min(left, piece.bytes);
      piece.address += taken;
      piece.bytes -= taken;
      left -= taken;
      if (piece.bytes === 0) this.#unsent.shift();
    }
    if (this.#unsent.length > 0) this.#sendUnsent();
  }

  onError(cause) {
    this.cause = cause;
    this.#checkAnswer(!this.hasFailed);
    this.hasFailed = true;
    this.close();
  }

  onClosed() {
    assert(this.#isClosing && !this.isClosed && !this.#isInCall && this.rig.isInTurn);
    this.isClosed = true;
  }

  #sendUnsent() {
    this.#call(() => {
      for (const { address, bytes } of this.#unsent) {
        this.socket.addPiece(address, bytes);
        this.#askedBytes += bytes;
      }
      this.socket.send();
    });
  }

  #call(action) {
    this.#isInCall = true;
    action();
    this.#isInCall = false;
  }

  #checkAnswer(wasAskedFor) {
    assert(wasAskedFor, "an answer that fits no question");
    assert(this.rig.isInTurn, "an answer outside a turn");
    assert(!this.#isInCall, "an answer from inside a call");
    assert(!this.#isClosing, "an answer after close");
  }
}

/** Everything that a client gets until the server ends its side. Rejects on a reset. */
export async function readToEnd(client) {
  const chunks = [];
  client.on("data", (chunk) => chunks.push(chunk));
  await once(client, "end");
  return Buffer.concat(chunks);
}
