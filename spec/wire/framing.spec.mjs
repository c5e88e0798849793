/** How input is cut up, and what ends a connection. */
import { setImmediate as nextTurn } from "node:timers/promises";
import { bytes, Op, packet, Status, storeExtras } from "../support/binary.mjs";
import { Dataset } from "../support/dataset.mjs";
import { sameBytes, scenario } from "../support/scenario.mjs";
import { valueOf } from "../support/server.mjs";

async function trickle(client, input, pieceBytes) {
  for (let at = 0; at < input.length; at += pieceBytes) {
    client.send(input.subarray(at, at + pieceBytes));
    await nextTurn();
  }
}

scenario("input may arrive in pieces of any size", async (t, start) => {
  const server = await start({ threads: 3 });
  for (const [size, pieceBytes] of [
    [100, 1],
    [16_000, 61],
    [100_000, 4093],
  ]) {
    const value = valueOf("key", pieceBytes, size);
    const text = await server.connect();
    await trickle(text, bytes(`set key 0 0 ${size}\r\n`, value, "\r\nget no key\r\n"), pieceBytes);
    t.equal(await text.line(), "STORED");
    sameBytes(t, (await text.items())[0].value, value, `text, ${pieceBytes} B at a time`);

    const binary = await server.connect();
    const set = packet(Op.setq, { key: "other", extras: storeExtras(), value });
    await trickle(binary, bytes(set, packet(Op.get, { key: "other" })), pieceBytes);
    sameBytes(t, (await binary.binaryReply()).value, value, `binary, ${pieceBytes} B at a time`);
  }
});

scenario("a connection that ends", async (t, start) => {
  const server = await start({ threads: 3, flash: "64m", flashOnly: true });
  const client = await server.connect();
  const items = new Dataset("item", 60, [500, 30_000]);
  await items.store(client);
  await server.settled();
  const gets = items.indexes.map((index) => `get ${items.key(index)}\r\n`);
  const repliesIn = (output) => output.match(/\r\nEND\r\n/g)?.length;

  const quitter = (await server.connect()).send(...gets, "quit\r\nset late 0 0 1\r\nx\r\n");
  t.equal(repliesIn(await quitter.rest()), items.count, "by quit gets the replies it is owed");
  t.equal(await client.get("late"), undefined, "and what follows quit is dropped");

  const halfCloser = (await server.connect()).send(...gets);
  halfCloser.socket.end();
  t.equal(repliesIn(await halfCloser.rest()), items.count, "by a half-close gets them too");

  const binary = await server.connect();
  t.match(await binary.binary(Op.quit), { op: Op.quit, status: Status.ok });
  t.equal(await binary.rest(), "", "by a binary quit");

  for (let round = 0; round < 50; round++) {
    (await server.connect()).send(...gets).socket.resetAndDestroy();
    (await server.connect()).send(`set item:${round} 0 0 ${round * 1000 + 9}\r\nhalf`).socket.end();
  }
  await server.untilStats((stats) => stats.curr_connections === 2);
  t.equal(await items.misses(client), 0, "in the middle of a request changes no item");
});

scenario("what is not the protocol", async (t, start) => {
  const server = await start();
  const answerTo = async (...input) => (await server.connect()).send(...input).rest();
  t.equal(await answerTo("GET / HTTP/1.1\r\nHost: localhost\r\n\r\n"), "", "HTTP is hung up on");
  t.equal(await answerTo("x".repeat(100_000)), "", "and so is a line without an end");

  const overlong = packet(Op.set, { key: "key", extras: storeExtras() });
  overlong.writeUInt32BE(2 ** 30 + 100, 8);
  for (const [what, input] of Object.entries({
    "wrong extras": packet(Op.set, { key: "key", value: "value" }),
    "a key over 250 bytes": packet(Op.get, { key: "k".repeat(251) }),
    "a body over 1 GiB": overlong,
  })) {
    const client = (await server.connect()).send(input);
    t.equal((await client.binaryReply()).status, Status.invalid, `${what} is refused`);
    t.equal(await client.rest(), "", "and the connection closed");
  }

  const mixed = await server.connect();
  await mixed.binary(Op.noop);
  t.equal(await mixed.send("get key\r\n".repeat(3)).rest(), "", "binary stays binary");
  t.equal(await (await server.connect()).command("mn"), "MN", "the server goes on");
});
