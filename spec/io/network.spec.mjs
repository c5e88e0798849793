import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { readdirSync, readlinkSync } from "node:fs";
import t from "tap";
import { mapBlock } from "../../dist/io/block.js";
import { until } from "../support/until.mjs";
import { Rig, blockOf, countDescriptors, readToEnd, usableKinds } from "./rig.mjs";

/** More than the kernel buffers for a peer that is not reading. */
const LARGE = blockOf(randomBytes(16 << 20));

function fileOf(fd) {
  try {
    return readlinkSync(`/proc/self/fd/${fd}`);
  } catch {
    return undefined;
  }
}

const CONTRACT = {
  async "input can go straight to a place of the caller's"(t, rig) {
    const { client, end } = await rig.connect();
    client.end(LARGE.bytes);
    end.receiveAll(mapBlock(300_000));
    await until(() => end.hasEnded);
    t.equal(end.filledBytes, LARGE.sizeBytes);
    t.ok(end.received.equals(LARGE.bytes));
  },

  async "an end that came with the last input is not missed"(t, rig) {
    const { client, end } = await rig.connect();
    await new Promise((ended) => client.end("last words", ended));
    end.receiveAll();
    await until(() => end.hasEnded);
    t.equal(String(end.received), "last words");
  },

  async "shared buffers take no more than the portion, once they have gone round"(t, rig) {
    const { client, end } = await rig.connect();
    rig.backend.network.portionBytes = 512;
    let [lastBytes, largestBytes, count] = [0, 0, 0];
    end.afterData = () => {
      if (++count > 128) largestBytes = Math.max(largestBytes, end.receivedBytes - lastBytes);
      lastBytes = end.receivedBytes;
      if (count === 300) end.close();
    };
    client.write(LARGE.bytes);
    end.receiveAll();
    await until(() => end.isClosed);
    t.equal(largestBytes, 512);
  },

  async "progress shows while a peer takes what the kernel holds for it"(t, rig) {
    const { client, end } = await rig.connect();
    const reply = blockOf(LARGE.bytes.subarray(0, 1 << 20));
    end.send(reply);
    await until(() => end.sentBytes === reply.sizeBytes);
    t.ok(end.socket.measureProgress() < reply.sizeBytes, "some is undelivered");
    client.resume();
    await t.resolves(until(() => end.socket.measureProgress() === reply.sizeBytes));
  },

  async "a waiting client is announced, and its address outlasts its reset"(t, rig) {
    const { network } = rig.backend;
    let announcements = 0;
    network.awaitClient(rig.listenerFd, () => announcements++);
    const client = await rig.dial();
    const address = `tcp:127.0.0.1:${client.localPort}`;
    await until(() => announcements === 1);
    const fd = network.accept(rig.listenerFd);
    await once(client.resetAndDestroy(), "close");
    t.equal(network.describePeer(fd), address);
    network.turnAway(fd, "");
  },

  async "a half-closed peer is still answered"(t, rig) {
    const { client, end } = await rig.connect();
    client.end("question");
    end.receiveAll();
    await until(() => end.hasEnded);
    t.equal(String(end.received), "question");
    end.send(blockOf("answer"));
    await until(() => end.sentBytes === 6);
    end.close();
    t.equal(String(await readToEnd(client)), "answer");
    await until(() => end.isClosed);
  },

  async "short sends of one piece and of many add up"(t, rig) {
    for (const pieceCount of [1, 128]) {
      const { client, end } = await rig.connect();
      end.send(LARGE, pieceCount);
      await until(() => end.shortSends > 0);
      const reading = readToEnd(client);
      await until(() => end.sentBytes === LARGE.sizeBytes);
      end.close();
      t.ok((await reading).equals(LARGE.bytes), `${pieceCount} pieces`);
    }
  },

  async "input waits in the kernel until it is asked for"(t, rig) {
    const { client, end } = await rig.connect();
    client.end(LARGE.bytes);
    end.receiveOnce();
    await until(() => end.receivedBytes > 0);
    const other = await rig.connect();
    other.client.end(LARGE.bytes);
    other.end.receiveAll();
    await until(() => other.end.hasEnded);
    t.ok(client.writableLength > 0, "the sender is held up");
    end.receiveAll();
    await until(() => end.hasEnded);
    t.ok(end.received.equals(LARGE.bytes));
  },

  async "more sockets than buffers, pieces or queue entries are all served"(t, rig) {
    const pairs = [];
    while (pairs.length < 300) pairs.push(await rig.connect());
    const partOf = (index) => LARGE.bytes.subarray(index, index + 70_000);
    const reply = blockOf(randomBytes(100 * 8));
    for (const [index, { client }] of pairs.entries()) client.end(partOf(index));
    for (const { end } of pairs) {
      end.receiveAll();
      end.send(reply, 100);
    }
    await until(() => pairs.every(({ end }) => end.hasEnded && end.sentBytes === reply.sizeBytes));
    t.ok(pairs.every(({ end }, index) => end.received.equals(partOf(index))));
    for (const { end } of pairs) end.close();
    const replies = await Promise.all(pairs.map(({ client }) => readToEnd(client)));
    t.ok(replies.every((bytes) => bytes.equals(reply.bytes)));
  },

  async "sockets that always have input do not starve the rest"(t, rig) {
    const pairs = [];
    while (pairs.length < 200) pairs.push(await rig.connect());
    const sizeBytes = 256 * 1024;
    let idleWhenFirstFinished;
    for (const { client, end } of pairs) {
      client.write(LARGE.bytes.subarray(0, sizeBytes));
      end.afterData = () => {
        if (end.receivedBytes < sizeBytes) return;
        idleWhenFirstFinished ??= pairs.filter((pair) => pair.end.receivedBytes === 0).length;
      };
    }
    for (const { end } of pairs) end.receiveAll();
    await until(() => pairs.every(({ end }) => end.receivedBytes === sizeBytes));
    t.equal(idleWhenFirstFinished, 0);
  },

  async "closing abandons a stalled send and gives its memory back"(t, rig) {
    const { client, end } = await rig.connect();
    const lent = blockOf(LARGE.bytes);
    end.receiveAll();
    end.send(lent);
    await until(() => end.shortSends > 0);
    end.close();
    await until(() => end.isClosed);
    lent.bytes.fill(0);
    const got = await readToEnd(client);
    t.ok(got.length >= end.sentBytes && got.length < LARGE.sizeBytes);
    t.ok(got.equals(LARGE.bytes.subarray(0, got.length)));
  },

  async "a reused descriptor gets its own input"(t, rig) {
    const fds = new Set();
    for (let round = 0; round < 20; round++) {
      const { client, end } = await rig.connect();
      fds.add(end.fd);
      end.receiveAll();
      client.write(`round ${round}`);
      await until(() => String(end.received) === `round ${round}`);
      end.close();
      client.destroy();
      await until(() => end.isClosed);
    }
    t.ok(fds.size < 20, "descriptors were reused");
  },

  async "input that is unread, or late, does not cost the peer its replies"(t, rig) {
    const { client, end } = await rig.connect();
    const reply = blockOf(LARGE.bytes.subarray(0, 512 * 1024));
    client.write("never read");
    end.send(reply);
    await until(() => end.sentBytes === reply.sizeBytes);
    end.close();
    await until(() => end.isClosed);
    await new Promise((resolve) => client.write("too late", resolve));
    t.ok((await readToEnd(client)).equals(reply.bytes));
  },

  async "peers that never hang up hold few descriptors, and not for long"(t, rig) {
    const ends = [];
    while (ends.length < 100) ends.push((await rig.connect()).end);
    const sockets = new Set(ends.map((end) => fileOf(end.fd)));
    const countOpen = () =>
      readdirSync("/proc/self/fd").filter((fd) => sockets.has(fileOf(fd))).length;
    for (const end of ends) end.close();
    await until(() => countOpen() <= 64);
    t.ok(countOpen() > 0);
    await until(() => countOpen() === 0);
  },

  async "a reset is one error"(t, rig) {
    const { client, end } = await rig.connect();
    end.receiveAll();
    end.send(LARGE);
    await until(() => end.shortSends > 0);
    client.resetAndDestroy();
    await until(() => end.isClosed);
    t.ok(end.hasFailed);
  },

  async "stopping from a turn sends what is queued, and closes every socket"(t, rig) {
    const { client, end } = await rig.connect();
    const idle = await rig.connect();
    idle.end.receiveAll();
    end.afterData = () => {
      end.send(blockOf("bye"));
      void rig.stop();
    };
    end.receiveAll();
    client.write("stop");
    const replies = await Promise.all([readToEnd(client), readToEnd(idle.client)]);
    t.same(replies.map(String), ["bye", ""]);
  },
};

async function overtakeStreams(t, rig) {
  const asker = await rig.connect();
  const streams = [];
  while (streams.length < 100) streams.push(await rig.connect());
  // Takes two receives, and fits in a new socket's window.
  const sizeBytes = 40_000;
  const countFinished = () => streams.filter(({ end }) => end.receivedBytes === sizeBytes).length;
  for (const { client, end } of streams) {
    await new Promise((written) => client.write(LARGE.bytes.subarray(0, sizeBytes), written));
    end.receiveOnce();
  }
  await until(() => streams.every(({ end }) => end.receivedBytes > 0));

  let finishedWhenHeard;
  asker.end.afterData = () => (finishedWhenHeard = countFinished());
  streams[0].end.afterData = () => asker.client.write("?");
  for (const { end } of [asker, ...streams]) end.receiveAll();
  await until(() => countFinished() === streams.length && finishedWhenHeard !== undefined);
  t.ok(finishedWhenHeard < streams.length / 2, `${finishedWhenHeard} streams went first`);
}

for (const kind of usableKinds(t)) {
  for (const [name, check] of Object.entries(CONTRACT)) {
    await t.test(`${kind}: ${name}`, (t) => check(t, new Rig(t, kind)));
  }

  await t.test(`${kind}: a small request overtakes streams`, (t) =>
    overtakeStreams(t, new Rig(t, kind)),
  );

  await t.test(`${kind}: a stopped backend leaves no descriptor behind`, async (t) => {
    const countBefore = countDescriptors();
    await t.test("run", async (t) => {
      const { client, end } = await new Rig(t, kind).connect();
      end.receiveAll();
      end.send(blockOf("x"));
      t.equal(String((await once(client, "data"))[0]), "x");
    });
    await t.resolves(until(() => countDescriptors() <= countBefore));
  });
}
