/** TLS over a fake plain socket, so that the test chooses every cut of the stream, and the time. */
import { Duplex } from "node:stream";
import { connect } from "node:tls";
import t from "tap";
import { mapBlock, memory } from "../../dist/io/block.js";
import { createDoorbell } from "../../dist/io/doorbell.js";
import { createTlsContexts } from "../../dist/io/tls/context.js";
import { HandshakeLimit } from "../../dist/io/tls/handshakes.js";
import { TlsLayer } from "../../dist/io/tls/layer.js";
import { BlobHeap } from "../../dist/memory/blobs.js";
import { BufferPool } from "../../dist/memory/buffer-pool.js";
import { needs } from "../support/needs.mjs";
import { until } from "../support/until.mjs";
import { issue } from "./certificates.mjs";
import { ServerEnd, blockOf } from "./rig.mjs";

const TURN_MS = 100;
const shared = mapBlock(32 * 1024);

/** A plain socket that moves at most `cutBytes` at a time, in either direction. */
class Wire {
  incoming = Buffer.alloc(0);
  isMuted = false;
  #wantsInput = false;
  #outgoing;
  #isClosing = false;
  #movedBytes = 0;
  clientSide = new Duplex({
    read() {},
    write: (bytes, _, done) => {
      if (!this.isMuted) this.incoming = Buffer.concat([this.incoming, bytes]);
      done();
    },
  });

  constructor(handler, cutBytes) {
    Object.assign(this, { handler, cutBytes });
  }

  receive = () => (this.#wantsInput = true);
  addPiece = (address, bytes) => (this.#outgoing = Buffer.from(memory.view(address, bytes)));
  send() {}
  measureProgress = () => this.#movedBytes;
  close = () => (this.#isClosing = true);

  /** Returns false if there was nothing to do. */
  step() {
    const sent = this.#outgoing?.subarray(0, this.cutBytes);
    this.#outgoing = undefined;
    if (sent) this.clientSide.push(Buffer.from(sent));
    if (this.#isClosing) {
      this.#isClosing = this.#wantsInput = false;
      this.handler.onClosed();
    } else if (sent) {
      this.handler.onSent(sent.length);
    } else if (this.#wantsInput && this.incoming.length > 0) {
      const count = this.incoming.copy(shared.bytes, 0, 0, this.cutBytes);
      this.incoming = this.incoming.subarray(count);
      this.#movedBytes += count;
      this.#wantsInput = false;
      this.handler.onData(shared, 0, count);
    } else {
      return false;
    }
    return true;
  }
}

class Bench {
  isInTurn = true;
  handshakeErrors = 0;
  clock = { nowMs: 0 };
  pool = new BufferPool(new BlobHeap());
  #wires = [];

  constructor(t, material) {
    const options = {
      doorbellFd: createDoorbell(),
      onTlsHandshakeError: () => this.handshakeErrors++,
    };
    this.layer = new TlsLayer(
      createTlsContexts(material),
      { portionBytes: 32 * 1024 },
      this.clock,
      options,
    );
    this.ca = material.cert;
    t.teardown(() => this.layer.destroy());
  }

  connect(cutBytes, options = {}, receive = "receiveAll") {
    let wire;
    const openPlain = (handler) => (wire = new Wire(handler, cutBytes));
    const open = (_fd, mode, handler, pool) => this.layer.open(mode, handler, pool, openPlain);
    this.backend = { network: { open } };
    const end = new ServerEnd(this, -1, "default");
    end[receive]();
    this.#wires.push(wire);
    const secure = connect({
      socket: wire.clientSide,
      ca: this.ca,
      servername: "localhost",
      ...options,
    });
    return { wire, end, secure: secure.on("error", () => {}) };
  }

  /** A client that says hello, and then nothing. */
  async connectAndStall() {
    const client = this.connect(shared.sizeBytes);
    while (client.wire.incoming.length === 0) await new Promise(setImmediate);
    client.wire.isMuted = true;
    return client;
  }

  turn() {
    this.layer.work();
    for (const wire of this.#wires) while (wire.step());
  }

  until(condition) {
    return until(() => {
      this.turn();
      return condition();
    });
  }

  pass(ms) {
    for (let left = ms; left > 0; left -= TURN_MS) {
      this.clock.nowMs += TURN_MS;
      this.turn();
    }
  }
}

if (needs(t, "openssl")) {
  const material = {
    ...issue(t.testdir(), "localhost"),
    minVersion: "TLSv1.2",
    clientCertificate: "none",
  };
  const text = Buffer.from(Array.from({ length: 9000 }, (_, at) => `${at}`).join(" "));

  for (const maxVersion of ["TLSv1.2", "TLSv1.3"]) {
    for (const cutBytes of [1, 7, 16_390]) {
      await t.test(`${maxVersion}: records are cut after every ${cutBytes} B`, async (t) => {
        const bench = new Bench(t, material);
        const { end, secure } = bench.connect(cutBytes, { maxVersion });
        const replies = [];
        secure.on("data", (bytes) => replies.push(bytes)).write(text);
        end.send(blockOf(text), 1);
        await bench.until(
          () => end.receivedBytes === text.length && Buffer.concat(replies).length === text.length,
        );
        t.ok(end.received.equals(text) && Buffer.concat(replies).equals(text));
        t.equal(bench.pool.lentBytes, 0, "an idle connection holds no buffer");
        secure.end();
        await bench.until(() => end.hasEnded);
      });
    }
  }

  await t.test("a damaged record ends the connection, and none of it is passed on", async (t) => {
    const bench = new Bench(t, material);
    const { wire, end, secure } = bench.connect(shared.sizeBytes);
    secure.write("sound");
    await bench.until(() => end.receivedBytes === 5);
    await new Promise((written) => secure.write("damaged", written));
    wire.incoming[10] ^= 1;
    await bench.until(() => end.isClosed);
    t.same([String(end.received), end.cause], ["sound", "it sent a bad TLS record"]);
    t.equal(bench.handshakeErrors, 0);
  });

  await t.test(
    "a stalled handshake is cut off, but not for time in which we did not run",
    async (t) => {
      const bench = new Bench(t, material);
      const { wire, end } = await bench.connectAndStall();
      await bench.until(() => wire.measureProgress() > 0);
      t.ok(Number.isNaN(end.socket.measureProgress()), "no other limit can judge it");
      bench.clock.nowMs += 60_000;
      bench.pass(9000);
      t.notOk(end.hasFailed);
      bench.pass(1500);
      t.match(end, { isClosed: true, cause: /handshake took over 10 s/ });
      t.equal(bench.handshakeErrors, 1);
    },
  );

  await t.test(
    "a handshake is charged, and does not begin or age until that is allowed",
    async (t) => {
      const bench = new Bench(t, material);
      const { end, secure } = bench.connect(shared.sizeBytes, {}, "receiveOnce");
      secure.write("at last");
      await bench.until(() => end.socket.neededBytes === HandshakeLimit.MEMORY_BYTES);
      bench.pass(60_000);
      t.match(end, { hasFailed: false, chargedBytes: 0 });
      end.receiveAll();
      t.equal(end.chargedBytes, HandshakeLimit.MEMORY_BYTES);
      await bench.until(() => end.receivedBytes === 7);
      t.equal(end.chargedBytes, 0);
    },
  );

  await t.test("a connection may close while its handshake is on the helper thread", async (t) => {
    const bench = new Bench(t, material);
    const { wire, end } = await bench.connectAndStall();
    wire.step();
    bench.layer.work();
    end.close();
    bench.turn();
    const next = bench.connect(shared.sizeBytes);
    next.secure.write("next");
    await bench.until(() => next.end.receivedBytes === 4);
    t.match(end, { isClosed: true, hasFailed: false });
    t.equal(bench.pool.lentBytes, 0);
  });
}
