/**
 * Sends the same random pipelines to us, with our items moving between RAM and flash on three
 * threads, and to a memcached that has only RAM; and then again with most of our keys cold.
 * DIFFERENTIAL_SECONDS makes it run for that long,
 * from the seed DIFFERENTIAL_SEED.
 */
import assert from "node:assert/strict";
import t from "tap";
import { Dice, seedsFor } from "../protocol/dice.mjs";
import { readTextReply } from "../protocol/replies.mjs";
import { bytes, Op, packet } from "../support/binary.mjs";
import { Dataset } from "../support/dataset.mjs";
import { needs, startServer } from "../support/server.mjs";
import { Pipeline } from "./pipelines.mjs";
import { Tokens } from "./tokens.mjs";

const QUICK_PIPELINES = 1000;
const QUICK_COLD_PIPELINES = 400;
/** Each server's clock ticks in whole seconds, and memcached's can lag on a busy machine. */
const TTL_TOLERANCE_SECONDS = 5;

// prettier-ignore
const COUNTERS = [
  "cmd_get", "cmd_set", "cmd_touch", "cmd_flush", "get_hits", "get_misses", "delete_hits",
  "delete_misses", "incr_hits", "incr_misses", "decr_hits", "decr_misses", "cas_hits", "cas_misses",
  "cas_badval", "touch_hits", "touch_misses", "store_too_large", "total_items",
];

/** A value leaves RAM once it is written, comes back when it is read, and is soon swept out again. */
const RESTLESS = ["--tiered_experimental_cooling=false", "--tiered_offload_threshold=1"];
/** Its background threads hold items, which changes whether it pads a counter. */
const STILL = ["-o", "no_lru_maintainer,no_lru_crawler"];

/** Each protocol's `read` gives `{ same, cas, ttl, key }`, or nothing at the reply to `last`. */
const PROTOCOLS = {
  text: {
    last: "mn\r\n",
    async read(client) {
      const { line, value } = await readTextReply(client);
      if (line === "MN") return undefined;
      const words = line.split(" ");
      if (words[0] === "VALUE") {
        return { same: [words.slice(0, 4).join(" "), value], cas: words[4], key: words[1] };
      }
      if (words[0].length !== 2) return { same: [line] };
      const token = (letter) => words.find((word) => word[0] === letter)?.slice(1);
      const same = [line.replace(/ ([ct])\d+/g, " $1"), value];
      return { same, cas: token("c"), ttl: token("t"), key: token("k") };
    },
  },
  binary: {
    last: packet(Op.noop),
    async read(client, pipeline) {
      const { op, status, opaque, cas, extras, key, value } = await client.binaryReply();
      if (op === Op.noop) return undefined;
      const head = `#${opaque} op ${op} status ${status} ${extras.toString("hex")} ${key}`;
      return { same: [head, value.toString("latin1")], cas: `${cas}`, key: pipeline.keys[opaque] };
    },
  },
};

async function exchange(protocol, client, pipeline, side) {
  client.send(...pipeline.requests.map((request) => request(side)), protocol.last);
  const replies = [];
  for (let reply; (reply = await protocol.read(client, pipeline));) replies.push(reply);
  return replies;
}

function compare(ours, theirs, tokens) {
  const brief = (reply) => reply?.same.map((text) => text?.slice(0, 300));
  assert.deepEqual(brief(ours), brief(theirs));
  assert.ok(ours.same[1] === theirs.same[1], `The values of ${ours.same[0]} differ`);
  const ttlGap = Math.abs((ours.ttl ?? 0) - (theirs.ttl ?? 0));
  assert.ok(ttlGap <= TTL_TOLERANCE_SECONDS, `The TTLs are ${ours.ttl} and ${theirs.ttl}`);
  if ((ours.cas ?? theirs.cas) !== undefined) tokens.learn([ours.cas, theirs.cas], ours.key);
}

function summary(request) {
  if (request[0] === 0x80) return request.toString("hex", 0, 60);
  return JSON.stringify(request.toString("latin1", 0, 120).split("\r\n")[0]);
}

async function runPipeline(seed, clients, tokens, options) {
  const dice = new Dice(seed);
  const name = dice.pick(["text", "text", "binary"]);
  const pipeline = new Pipeline(dice, tokens, name, options);
  const [ours, theirs] = await Promise.all(
    clients[name].map((client, side) => exchange(PROTOCOLS[name], client, pipeline, side)),
  );
  for (let index = 0; index < Math.max(ours.length, theirs.length); index++) {
    try {
      compare(ours[index], theirs[index], tokens);
    } catch (error) {
      for (const request of pipeline.requests) console.log(`# ${summary(bytes(request(0)))}`);
      throw new Error(`Seed ${seed}, reply ${index}: ${error.message}`, { cause: error });
    }
  }
  return pipeline.requests.length;
}

/** Ours, started with these options, and memcached. Each protocol has a client of both. */
async function startPair(t, options) {
  const servers = await Promise.all([
    startServer(t, options),
    startServer(t, { mode: "memcached", memoryMiB: 512, args: STILL }),
  ]);
  const connect = () => Promise.all(servers.map((server) => server.connect()));
  return { servers, clients: { text: await connect(), binary: await connect() } };
}

/** Returns our stats. */
async function compareCounters(t, servers, requests) {
  const [ours, theirs] = await Promise.all(servers.map((server) => server.stats()));
  const countersOf = (stats) => Object.fromEntries(COUNTERS.map((name) => [name, stats[name]]));
  t.strictSame(countersOf(ours), countersOf(theirs), `counters after ${requests} requests`);
  return ours;
}

t.setTimeout(0);
t.test("replies and counters agree with memcached's", { timeout: 0 }, async (t) => {
  if (!needs(t, "memcached")) return;
  const { servers, clients } = await startPair(t, { threads: 3, flash: "384m", args: RESTLESS });
  const tokens = new Tokens();
  let requests = 0;
  for (const seed of seedsFor("DIFFERENTIAL", QUICK_PIPELINES)) {
    requests += await runPipeline(seed, clients, tokens);
    if (seed % 16 === 0) await servers[0].settled();
  }

  const ours = await compareCounters(t, servers, requests);
  t.ok(ours.tiered_total_fetches > 0, `${ours.tiered_total_fetches} values were read from flash`);
  t.ok(ours.tiered_total_uploads > 0, `${ours.tiered_total_uploads} went back to RAM`);
});

t.test("and so they do with most keys cold", { timeout: 0 }, async (t) => {
  if (!needs(t, "memcached")) return;
  const { servers, clients } = await startPair(t, { threads: 2, memoryMiB: 4, flash: "1g" });
  // Long keys fill RAM soon. The pipelines take turns at a few groups of them, and reads of the
  // others push each group out again before its next turn.
  const all = new Dataset("k".repeat(240), 40_000, [10, 100]);
  const [groupCount, groupKeys, readsPerTurn] = [40, 20, 200];
  await Promise.all(clients.text.map((client) => all.store(client)));
  const tokens = new Tokens();
  let [requests, otherReads, nextOther] = [0, 0, 0];
  for (const seed of seedsFor("DIFFERENTIAL", QUICK_COLD_PIPELINES)) {
    const first = (seed % groupCount) * groupKeys;
    const names = all.indexes.slice(first, first + groupKeys).map((index) => all.key(index));
    requests += await runPipeline(seed, clients, tokens, { names, flushes: false });
    if (nextOther === 0 || nextOther >= all.count) nextOther = groupCount * groupKeys;
    const others = all.indexes.slice(nextOther, (nextOther += readsPerTurn));
    const lines = others.map((index) => `mg ${all.key(index)} s f v\r\n`).join("");
    assert.equal(...(await Promise.all(clients.text.map((client) => client.exchange(lines)))));
    otherReads += others.length;
  }

  const ours = await compareCounters(t, servers, requests);
  t.ok(ours.tiered_cold_keys > ours.curr_items / 2, `${ours.tiered_cold_keys} keys are cold`);
  const coldReads = ours.tiered_cold_key_reads - otherReads;
  t.ok(coldReads > requests / 10, `at least ${coldReads} commands found their key cold`);
});
