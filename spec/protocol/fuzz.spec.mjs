/**
 * Sends odd and damaged requests to a real server, and checks that it neither crashes, hangs nor
 * loses its place. FUZZ_SECONDS makes it run for that long, from the seed FUZZ_SEED.
 */
import assert from "node:assert/strict";
import t from "tap";
import { bytes, Op, packet } from "../support/binary.mjs";
import { startServer } from "../support/server.mjs";
import { Dice, seedsFor } from "./dice.mjs";
import {
  damagedRequests,
  MAX_ITEM_BYTES,
  oddBinaryRequest,
  oddTextRequest,
} from "./odd-requests.mjs";
import { countReplies, readTextReply } from "./replies.mjs";

const QUICK_ROUNDS = 300;

async function sendInPieces(client, dice, input) {
  for (const piece of dice.cut(input, Math.ceil(input.length / dice.pick([1, 3, 20])) + 1)) {
    if (!client.closed) await new Promise((resolve) => client.socket.write(piece, resolve));
  }
}

/** Each request is followed by a marker, and between two markers is one reply at most. */
async function fuzzText(client, dice) {
  const requests = dice.times(1, 60, () => oddTextRequest(dice));
  const marked = requests.flatMap(({ input }, index) => [input, `mg absent Omark${index}\r\n`]);
  await sendInPieces(client, dice, bytes(...marked));
  for (const [index, { input, mayBeSilent }] of requests.entries()) {
    const lines = [];
    for (let line; (line = (await readTextReply(client)).line) !== `EN Omark${index}`;) {
      lines.push(line);
    }
    const afterHits = lines.slice(lines.findLastIndex((line) => line.startsWith("VALUE ")) + 1);
    const isOne = afterHits.length === 1 && (lines.length === 1 || afterHits[0] === "END");
    if (isOne || (mayBeSilent && lines.length === 0)) continue;
    assert.fail(JSON.stringify({ request: input.toString("latin1", 0, 400), lines }));
  }
}

/** Replies come in order, and only quiet requests go without. */
async function fuzzBinary(client, dice) {
  const requests = dice.times(1, 60, (index) => oddBinaryRequest(dice, index));
  requests.push({ input: packet(Op.noop, { opaque: requests.length }), mayBeSilent: false });
  await sendInPieces(client, dice, bytes(...requests.map(({ input }) => input)));
  for (let next = 0; next < requests.length; next++) {
    const { opaque, op } = await client.binaryReply();
    while (next < opaque && requests[next].mayBeSilent) next++;
    assert.deepEqual({ opaque, op }, { opaque: next, op: requests[next].input[1] });
  }
}

/** Whatever the server makes of the input, it sends whole replies and closes when we do. */
async function fuzzDamaged(server, dice) {
  const client = await server.connect();
  const input = damagedRequests(dice, dice.pick([oddTextRequest, oddBinaryRequest]));
  await sendInPieces(client, dice, input);
  client.socket.end();
  const output = bytes(await client.rest());
  // Closing with input unread resets a connection, which may cut the replies anywhere.
  return client.error ? 0 : countReplies(output);
}

t.setTimeout(0);
t.test("odd and damaged requests in all three protocols", { timeout: 0 }, async (t) => {
  const args = ["-I", MAX_ITEM_BYTES];
  const server = await startServer(t, { threads: 3, flash: "96m", flashOnly: true, args });
  const [text, binary] = [await server.connect(), await server.connect()];
  let rounds = 0;
  let repliesToDamage = 0;
  for (const seed of seedsFor("FUZZ", QUICK_ROUNDS)) {
    const dice = new Dice(seed);
    try {
      await fuzzText(text, dice);
      await fuzzBinary(binary, dice);
      repliesToDamage += await fuzzDamaged(server, dice);
    } catch (error) {
      throw new Error(`Seed ${seed}: ${error.message}`, { cause: error });
    }
    rounds++;
  }
  t.ok(repliesToDamage > 0, `${rounds} rounds, with ${repliesToDamage} replies to damaged input`);
  const stats = await server.untilStats((now) => now.curr_connections === 3);
  t.ok(stats.tiered_total_fetches > 0, `${stats.tiered_total_fetches} values came from flash`);
});
