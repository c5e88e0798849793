/**
 * Plays the transcripts against items in RAM and on flash. A script gives a list of
 * `[request, reply]`, and has items of its own:
 *
 *   k, holding v with flags 7 and the token cas;  n, holding ten;  m, missing;  w, a second value.
 */
import tap from "tap";
import { EVERY_MODE, longScenario, scenario } from "../support/scenario.mjs";
import { needs, startServer, valueOf } from "../support/server.mjs";
import * as binary from "./transcripts/binary.mjs";
import * as meta from "./transcripts/meta.mjs";
import * as text from "./transcripts/text.mjs";

/** Small; inline until anything is appended; large. */
const SIZES = [100, 16_000, 20_000];
const PROTOCOLS = { text, meta, binary };

let itemsMade = 0;

async function prepare(client, script, size) {
  const [k, n, m] = ["k", "n", "m"].map((letter) => `${letter}${itemsMade++}`);
  const [v, w] = [1, 2].map((version) => valueOf(k, version, size).toString("latin1"));
  // Blanks after a number are ignored, and make it long enough for flash.
  const ten = "10".padEnd(size);
  await client.set(n, ten, { flags: 7 });
  const cas = BigInt((await client.meta(`ms ${k} ${size} F7 c`, v)).flags.c);
  const shorten = (reply) => reply.replaceAll(v, "<v>").replaceAll(w, "<w>").slice(0, 500);
  return { steps: script({ k, n, m, v, w, ten, cas }), shorten };
}

const agrees = (found, wanted) => (wanted.test ? wanted.test(found) : found === wanted);

/** Waits for the disk between steps, so that a changed item is back on flash for the next. */
async function playStepwise(server, plays, exchange) {
  const wrong = [];
  for (let turn = 0; plays.some(({ steps }) => steps[turn]); turn++) {
    await server.settled();
    for (const { name, steps, shorten } of plays.filter(({ steps }) => steps[turn])) {
      const [request, wanted] = steps[turn];
      const found = await exchange(request);
      if (!agrees(found, wanted)) wrong.push([name, ...[request, found, `${wanted}`].map(shorten)]);
    }
  }
  return wrong;
}

/** Sends each script in one write, so that its later steps queue behind a wait for the disk. */
async function playPipelined(server, plays, exchange) {
  const wrong = [];
  await server.settled();
  for (const { name, steps, shorten } of plays) {
    let rest = await exchange(steps.map(([request]) => request).join(""));
    const strayed = steps.find(([, wanted]) => {
      const reply = wanted.test ? new RegExp(wanted.source.slice(0, -1)).exec(rest)?.[0] : wanted;
      if (reply === undefined || !rest.startsWith(reply)) return true;
      rest = rest.slice(reply.length);
      return false;
    });
    if (strayed || rest) wrong.push([name, shorten(strayed?.[0] ?? "at the end"), shorten(rest)]);
  }
  return wrong;
}

async function playAll(t, server, scriptsOf) {
  const setup = await server.connect();
  for (const [protocolName, protocol] of Object.entries(PROTOCOLS)) {
    const client = await server.connect();
    const exchange = (request) => protocol.exchange?.(client, request) ?? client.exchange(request);
    for (const play of [playStepwise, playPipelined]) {
      const plays = [];
      for (const size of SIZES) {
        for (const [name, script] of Object.entries(scriptsOf(protocol))) {
          plays.push({ name: `${name}, ${size} B`, ...(await prepare(setup, script, size)) });
        }
      }
      t.strictSame(await play(server, plays, exchange), [], `${protocolName}, ${play.name}`);
    }
  }
}

const everyScript = (protocol) => ({ ...protocol.shared, ...protocol.oursAlone });

tap.test("the transcripts are what memcached says", async (t) => {
  if (!needs(t, "memcached")) return;
  await playAll(t, await startServer(t, { mode: "memcached" }), (protocol) => protocol.shared);
});

for (const threads of [1, 3]) {
  longScenario(`commands on RAM items, -t ${threads}`, async (t, start) => {
    await playAll(t, await start({ threads }), everyScript);
  });

  scenario(
    `commands on flash items, -t ${threads}`,
    async (t, start) => {
      const server = await start({ threads, flash: "128m", flashOnly: true });
      await playAll(t, server, everyScript);
      const stats = await server.stats();
      t.ok(stats.tiered_disk_reads > 100, "the values did come from flash");
      t.match(stats, { evictions: 0, lost_corrupt: 0, lost_read_error: 0 });
    },
    // Between them, the two numbers of threads have every mode.
    EVERY_MODE.filter((_, index) => index % 2 === Number(threads > 1)),
  );
}
