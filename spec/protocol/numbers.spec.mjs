import fc from "fast-check";
import t from "tap";
import { parseUint64, writeUint64 } from "../../dist/shard/decimal.js";
import { Uint64 } from "../../dist/shard/uint64.js";

const RANGE = 2n ** 64n;
const text = Buffer.alloc(64);
const view = new DataView(text.buffer, text.byteOffset);

const nearPower = (base, max) =>
  fc.tuple(fc.bigInt(1n, max), fc.bigInt(-2n, 2n)).map(([power, off]) => base ** power + off);
const anyNumber = fc.oneof(fc.bigInt(0n, 4n * RANGE), nearPower(2n, 66n), nearPower(10n, 21n));
const uint64 = anyNumber.map((number) => number % RANGE);

function halves(number) {
  const result = new Uint64();
  result.set(Number(number >> 32n), Number(number & 0xffff_ffffn));
  return result;
}

function holds(name, ...property) {
  t.doesNotThrow(() => fc.assert(fc.property(...property), { seed: 1, numRuns: 5000 }), name);
}

holds("writing agrees with BigInt", uint64, (number) => {
  const { high, low } = halves(number);
  return text.toString("latin1", 0, writeUint64(view, 0, high, low)) === String(number);
});

holds("parsing agrees with BigInt, and refuses what does not fit", anyNumber, (number) => {
  const parsed = new Uint64();
  const fits = parseUint64(view, 0, text.write(String(number)), parsed);
  return number < RANGE ? fits && parsed.equals(halves(number)) : !fits;
});

holds("a sum wraps and a difference stops at 0", uint64, uint64, (left, right) => {
  const [sum, difference] = [halves(left), halves(left)];
  sum.add(halves(right));
  difference.subtract(halves(right));
  return (
    sum.equals(halves((left + right) % RANGE)) &&
    difference.equals(halves(left < right ? 0n : left - right))
  );
});
