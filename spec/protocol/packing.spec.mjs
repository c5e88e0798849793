import assert from "node:assert/strict";
import t from "tap";
import { mapBlock } from "../../dist/io/block.js";
import { packCommand, packedBytes, unpackCommand } from "../../dist/shard/command-packing.js";
import { Command } from "../../dist/shard/command.js";
import { Dice } from "./dice.mjs";
import { oddBinaryRequest, oddTextRequest } from "./odd-requests.mjs";
import { describe, Recorder } from "./recorder.mjs";

const block = mapBlock(32 * 1024);
const unpacked = new Command();

function routingOf({ origin, client, ticket, allowanceBytes, key, value }) {
  return [origin, client, ticket, allowanceBytes, key.hashHigh, key.hashLow, value.blob];
}

function roundTrip(dice, command) {
  const word = () => dice.bytes(4).readInt32LE();
  Object.assign(command, { client: word(), ticket: word(), allowanceBytes: word() });
  Object.assign(command.key, { hashHigh: word(), hashLow: word() });
  command.origin = dice.between(0, 0xffff);
  const { value } = command;
  const isLarge = command.carriesValue && value.sizeBytes > 16_000;
  if (isLarge) value.blob = 2 ** 46 + 4096 * dice.between(0, 1e6);

  const at = dice.between(0, 9);
  const end = at + packedBytes(command);
  block.bytes[end] = 0xa5;
  assert.equal(packCommand(command, block, at), end);
  assert.equal(block.bytes[end], 0xa5);
  assert.ok(end - at <= 512 + (command.carriesValue && !isLarge ? value.sizeBytes : 0));
  assert.equal(unpackCommand(block, at, unpacked), end);
  assert.deepEqual(describe(unpacked), describe(command));
  assert.deepEqual(routingOf(unpacked), routingOf(command));
}

t.test("every command that a decoder makes survives packing", async (t) => {
  const dice = new Dice("packing");
  const ops = new Set();
  const onCommand = (command) => {
    roundTrip(dice, command);
    ops.add(command.op);
  };
  for (const makeRequest of [oddTextRequest, oddBinaryRequest]) {
    const recorder = new Recorder({ onCommand });
    for (let index = 0; index < 5000; index++) recorder.feed(makeRequest(dice, index).input);
  }
  t.equal(ops.size, 10, "of every op");
});
