/**
 * Real threads read keys while others write them, and while their table splits and merges, their
 * records move and their values go to flash. `npm run race` goes on for 15 minutes.
 */
import t from "tap";
import { startServer } from "../support/server.mjs";
import { Random } from "../support/sim/random.mjs";

const MINUTES = Number(process.env.RACE_MINUTES ?? 0);
const THREADS = 4;
const KEY_COUNT = 3000;
/** Half of all requests are for these few, so that a read often meets a write. */
const HOT_COUNT = 8;
/** Other keys, which come and go to make the table grow and shrink, and to fill RAM. */
const BALLAST_COUNT = 24_000;
const BALLAST_BATCH = 2000;
const SIZES = [30, 2500, 200, 6000];

/** A value's key, version and size are all through it, so no part of another can pass for its own. */
const valueOf = (index, version, size) => "".padEnd(size, `${index}:${version}:${size};`);

/** By key: the last version that was sent, and the last that was acknowledged. */
const sent = new Int32Array(KEY_COUNT);
const acknowledged = new Int32Array(KEY_COUNT);
const random = new Random(1);
const faults = [];
let isRunning = true;
let round = 0;

const anyIndex = () => random.below(random.chance(0.5) ? HOT_COUNT : KEY_COUNT);

/** The sizes change with the round, so that slabs empty and the records that are left must move. */
async function write(client, indices) {
  const requests = indices.map((index) => {
    const version = ++sent[index];
    const size = SIZES[(round + random.below(2)) % SIZES.length] + random.below(40);
    return `set key${index} ${version} 0 ${size}\r\n${valueOf(index, version, size)}\r\n`;
  });
  const versions = indices.map((index) => sent[index]);
  const replies = await client.exchange(requests.join(""));
  if (replies !== "STORED\r\n".repeat(indices.length)) faults.push(`sets got ${replies}`);
  indices.forEach((index, at) => (acknowledged[index] = versions[at]));
}

/** Each key has one writer, so its versions take effect in order. */
async function keepWriting(client, parity) {
  const ownIndex = () => (anyIndex() & ~1) | parity;
  while (isRunning) await write(client, Array.from({ length: 16 }, ownIndex));
}

async function keepReading(client) {
  while (isRunning) {
    const indices = Array.from({ length: 48 }, anyIndex);
    const floors = indices.map((index) => acknowledged[index]);
    const replies = await client.exchange(
      indices.map((index) => `mg key${index} f v\r\n`).join(""),
    );
    const lines = replies.split("\r\n");
    for (const [at, index] of indices.entries()) {
      const [code, size, flags = ""] = lines[2 * at].split(" ");
      const version = Number(flags.slice(1));
      const isWhole = code === "VA" && lines[2 * at + 1] === valueOf(index, version, Number(size));
      if (isWhole && version >= floors[at] && version <= sent[index]) continue;
      faults.push(`key${index}, at version ${floors[at]} or later, gave ${lines[2 * at]}`);
      break;
    }
  }
}

async function sendBallast(client, requestFor) {
  for (let first = 0; first < BALLAST_COUNT; first += BALLAST_BATCH) {
    await client.exchange(
      Array.from({ length: BALLAST_BATCH }, (_, at) => requestFor(first + at)).join(""),
    );
  }
}

t.setTimeout(60_000 * (MINUTES + 5));
const args = ["--client-threads", THREADS];
const server = await startServer(t, { threads: THREADS, memoryMiB: 8, flash: "1g", args });
const [ballast, ...clients] = await Promise.all(Array.from({ length: 8 }, () => server.connect()));
await write(ballast, [...sent.keys()]);
const racers = clients.map((client, at) =>
  at < 2 ? keepWriting(client, at) : keepReading(client),
);

const endMs = performance.now() + 60_000 * MINUTES;
const seen = { splits: 0, merges: 0 };
let tableBytes = (await server.stats()).hash_bytes;
for (; faults.length === 0 && (round < 2 || performance.now() < endMs); round++) {
  const value = "x".repeat(100 + 100 * (round % 5));
  await sendBallast(ballast, (index) => `ms ballast${index} ${value.length} q\r\n${value}\r\n`);
  const fullBytes = (await server.stats()).hash_bytes;
  if (fullBytes > tableBytes) seen.splits++;
  await sendBallast(ballast, (index) => `md ballast${index} q\r\n`);
  tableBytes = (await server.stats()).hash_bytes;
  if (tableBytes < fullBytes) seen.merges++;
}
isRunning = false;
await Promise.all(racers);

const stats = await server.stats();
t.same(faults, [], `none of ${stats.cmd_get} gets was torn, stale or a miss`);
t.ok(stats.direct_gets > stats.cmd_get / 10, `${stats.direct_gets} read another thread's table`);
t.ok(stats.tiered_total_uploads > 0, `${stats.tiered_total_uploads} values came back from flash`);
t.ok(
  seen.splits > 0,
  `the tables grew in ${seen.splits} of ${round} rounds, and shrank in ${seen.merges}`,
);
