/** Items to import, with every kind of key, and a way to run the command. */
import { execFile } from "node:child_process";
import { commandFor } from "../../support/modes.mjs";
import { bytes, Op, packet, Status, storeExtras } from "../../support/binary.mjs";
import { valueOf } from "../../support/values.mjs";

const DAY_SECONDS = 86_400;
const LIFETIMES_SECONDS = [0, 3600, 30 * DAY_SECONDS, 0, 400 * DAY_SECONDS];
const VALUE_BYTES = [0, 1, 30, 100, 100, 100, 100, 100, 700, 1500, 100];

/** One key in ten is odd: it has any byte, or is too long for base64, or looks like an escape. */
function keyOf(number) {
  if (number % 10 !== 0) return `key:${number}`;
  const byte = String.fromCharCode(Math.floor(number / 40) % 256);
  const forms = [
    `${byte}${number}${byte}`,
    `${number} ${byte}\r\nEND\r\n`.padEnd(186 + (number % 3), "x"),
    `${number}${byte}`.padEnd(250, "\xff"),
    `%41%${number}+é`,
  ];
  return forms[(number / 10) % forms.length];
}

export function itemOf(number) {
  const sizeBytes = number % 5003 === 7 ? 700_000 : VALUE_BYTES[number % VALUE_BYTES.length];
  return {
    key: keyOf(number),
    flags: number % 3 === 0 ? 0 : 2 ** 32 - 1 - number,
    seconds: LIFETIMES_SECONDS[(number % 7) % LIFETIMES_SECONDS.length],
    value: valueOf(`${number}`, 1, sizeBytes),
  };
}

function* batches(count) {
  for (let first = 0; first < count; first += 500) {
    yield Array.from({ length: Math.min(500, count - first) }, (_, at) => itemOf(first + at));
  }
}

/** Stores items 0 to `count` by the binary protocol, which can name every key. */
export async function storeItems(client, count, afterBatch = async () => {}) {
  for (const items of batches(count)) {
    const nowSeconds = Math.floor(Date.now() / 1000);
    const packets = items.map(({ key, flags, seconds, value }) => {
      const exptime = seconds > 30 * DAY_SECONDS ? nowSeconds + seconds : seconds;
      return packet(Op.setq, { key, value, extras: storeExtras(flags, exptime) });
    });
    const reply = await client.send(bytes(...packets)).binary(Op.noop);
    if (reply.op !== Op.noop) throw new Error(`A set was refused: ${reply.value}`);
    await afterBatch();
  }
}

/** The keys among items 0 to `count` whose value or flags are missing or wrong. */
export async function wrongItems(client, count) {
  const wrong = [];
  for (const items of batches(count)) {
    client.send(...items.map(({ key }) => packet(Op.get, { key })));
    for (const { key, flags, value } of items) {
      const reply = await client.binaryReply();
      const isRight =
        reply.status === Status.ok &&
        reply.extras.readUInt32BE() === flags &&
        reply.value.equals(value);
      if (!isRight) wrong.push(key);
    }
  }
  return wrong;
}

/** Each key, percent-encoded, with its seconds left (Infinity for never) and whether it was read. */
export async function dump(client) {
  const { time } = await client.stats();
  const items = new Map();
  for (let isDone = false; !isDone;) {
    client.send("lru_crawler metadump hash\r\n");
    for (let line = ""; !isDone && !/^(BUSY|ERROR locked)/.test(line);) {
      line = (await client.readThrough("\n")).trim();
      isDone = line === "END";
      const [, key, exp, fetch] = /^key=(\S+) exp=(\S+) .* fetch=(\w+)/.exec(line) ?? [];
      if (key) items.set(key, { left: exp < 0 ? Infinity : exp - time, isRead: fetch === "yes" });
    }
  }
  return items;
}

/** The keys whose lifetime grew, or lost more than `slackSeconds`. Clocks tick in whole seconds. */
export function wrongLifetimes(before, after, slackSeconds) {
  const isKept = (was, is) => is <= was + 2 && is >= was - slackSeconds;
  const wrong = [...before].filter(([key, { left }]) => !isKept(left, after.get(key)?.left));
  return wrong.map(([key]) => key);
}

/** Gives `{ code, stdout, stderr }`. */
export function runImport(...words) {
  const [node, program] = commandFor("auto");
  return new Promise((resolve) => {
    execFile(node, [program, "import", ...words.map(String)], (error, stdout, stderr) =>
      resolve({ code: error?.code ?? 0, stdout, stderr }),
    );
  });
}
