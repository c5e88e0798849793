/** Gets are answered where they arrive, and nobody can tell but by the speed. */
import t from "tap";
import { Op, Status, packet } from "../support/binary.mjs";
import { startServer } from "../support/server.mjs";

const THREADS = 4;
const KEYS = Array.from({ length: 200 }, (_, index) => `key:${index}`);

const server = await startServer(t, { threads: THREADS, args: ["--client-threads", THREADS] });
/** One on each thread. */
const clients = [];
while (clients.length < THREADS) clients.push(await server.connect());
const [first, second] = clients;

/** The first thousands of keys are all followed by the miss-ratio curve, so their owners answer. */
const ballast = Array.from(
  { length: 100_000 },
  (_, index) => `set b${index} 0 0 1 noreply\r\nx\r\n`,
);
await first.exchange(ballast.join(""));

async function setAll(client, value, exptime = 0) {
  await client.exchange(
    ...KEYS.map((key) => `set ${key} 7 ${exptime} ${value.length}\r\n${value}\r\n`),
  );
}

async function repliesTo(client, lineOf) {
  const replies = await client.exchange(...KEYS.map((key) => `${lineOf(key)}\r\n`));
  return new Set(`${replies}`.trimEnd().split("\r\n"));
}

async function countsAsDirect(t, name, action, figures) {
  const change = await server.statsChange(action);
  t.match(change, figures, name);
  t.ok(change.direct_gets > KEYS.length / 2, `${name}: ${change.direct_gets} did not travel`);
}

t.test("hits and misses stay on their thread in all three protocols", async (t) => {
  await setAll(first, "abc");
  const hits = { cmd_get: KEYS.length, get_hits: KEYS.length };
  const multiGet = async () => {
    second.send(`get ${KEYS.join(" ")}\r\n`);
    const items = await second.items();
    t.same(
      items.map(({ key, flags, value }) => `${key} ${flags} ${value}`),
      KEYS.map((key) => `${key} 7 abc`),
    );
  };
  await countsAsDirect(t, "a multi-get", multiGet, hits);
  const meta = async () =>
    t.same(
      await repliesTo(second, (key) => `mg ${key} v f t s`),
      new Set(["VA 3 f7 t-1 s3", "abc"]),
    );
  await countsAsDirect(t, "mg", meta, hits);
  const binary = async () => {
    const client = await server.connect();
    client.send(...KEYS.map((key) => packet(Op.get, { key })));
    const replies = new Set();
    for (let left = KEYS.length; left > 0; left--) {
      const { status, value } = await client.binaryReply();
      replies.add(`${status} ${value}`);
    }
    t.same(replies, new Set([`${Status.ok} abc`]));
  };
  await countsAsDirect(t, "binary", binary, hits);
  const misses = async () =>
    t.same(await repliesTo(second, (key) => `mg no${key} v`), new Set(["EN"]));
  await countsAsDirect(t, "misses", misses, { cmd_get: KEYS.length, get_misses: KEYS.length });
});

t.test("a get does not overtake its own connection's set", async (t) => {
  const replies = await repliesTo(
    second,
    (key) => `set ${key} 0 0 3 noreply\r\nnew\r\nmg ${key} v`,
  );
  t.same(replies, new Set(["VA 3", "new"]));
});

t.test("the fetched mark shows every get that was answered before", async (t) => {
  for (const asker of clients) {
    await setAll(first, "abc");
    await repliesTo(second, (key) => `mg ${key} v u`);
    t.same(await repliesTo(asker, (key) => `mg ${key} h u`), new Set(["HD h0"]), "but none with u");
    await repliesTo(second, (key) => `mg ${key} v`);
    t.same(await repliesTo(asker, (key) => `mg ${key} h u`), new Set(["HD h1"]));
  }
  await setAll(first, "abc");
  const pipelined = await repliesTo(second, (key) => `mg ${key} s\r\nmg ${key} h`);
  t.same(pipelined, new Set(["HD s3", "HD h1"]), "even in the same packet");
});

t.test("a get of an old value does not mark the new one as fetched", async (t) => {
  await setAll(first, "abc");
  const replies = await repliesTo(
    second,
    (key) => `mg ${key} s\r\nms ${key} 1 q\r\nx\r\nmg ${key} h`,
  );
  t.same(replies, new Set(["HD s3", "HD h0"]));
});

t.test("one client wins a stale item, whichever thread it asks", async (t) => {
  await setAll(first, "abc");
  await repliesTo(first, (key) => `md ${key} I`);
  t.same(await repliesTo(second, (key) => `mg ${key}`), new Set(["HD X W"]));
  t.same(await repliesTo(first, (key) => `mg ${key}`), new Set(["HD Z X"]));
});

t.test("no thread finds what has expired or was flushed", async (t) => {
  await setAll(first, "abc", -1);
  t.same(await repliesTo(second, (key) => `mg ${key} v`), new Set(["EN"]));
  await setAll(first, "abc");
  await first.command("flush_all");
  for (const client of clients)
    t.same(await repliesTo(client, (key) => `mg ${key} v`), new Set(["EN"]));
});
