/**
 * `node spec/insight/accuracy.mjs [TRACE...]`: what `stats curve` predicts, beside real runs at half
 * and at twice the size, as a table. A trace has a key on each line. Without one, the load is zipf 0.9.
 */
import { readFileSync } from "node:fs";
import { parse } from "node:path";
import { Random } from "../support/sim/random.mjs";
import { itemBytes } from "../table/replay.mjs";
import { WORKLOADS } from "../table/workloads.mjs";
import { serve, withCache } from "./watched-cache.mjs";

const VALUE_BYTES = 100;
const ZIPF_ITEMS = 100_000;
const ZIPF_REQUESTS = 2_000_000;

function zipfTrace() {
  const keyAt = WORKLOADS["zipf 0.9"](ZIPF_ITEMS, new Random(1));
  return {
    name: "zipf 0.9",
    ids: Int32Array.from({ length: ZIPF_REQUESTS }, keyAt),
    items: ZIPF_ITEMS,
  };
}

/** The cache has room for a tenth of the keys. */
function readTrace(path) {
  const idOf = new Map();
  const keys = readFileSync(path, "latin1").match(/\S+/g) ?? [];
  const ids = Int32Array.from(keys, (key) => idOf.get(key) ?? idOf.set(key, idOf.size).size - 1);
  return { name: parse(path).name, ids, items: Math.round(idOf.size / 10) };
}

const printRow = (cells) => console.log(`| ${cells.join(" | ")} |`);
const percent = (ratio) => (ratio === undefined ? "-" : (100 * ratio).toFixed(1));

const paths = process.argv.slice(2);
printRow(["Load", "Items", "Misses", "Half: predicted", "Real", "Twice: predicted", "Real"]);
printRow(["---", ...Array(6).fill("--:")]);
for (const { name, ids, items } of paths.length === 0 ? [zipfTrace()] : paths.map(readTrace)) {
  const [half, today, twice] = [0.5, 1, 2].map((factor) =>
    withCache(factor * items * itemBytes(VALUE_BYTES), (cache) =>
      serve(cache, ids.length, 1, (_, at) => cache.request(ids[at], VALUE_BYTES)),
    ),
  );
  const ratios = [
    today.missRatio,
    today.ratios[1],
    half.missRatio,
    today.ratios[3],
    twice.missRatio,
  ];
  printRow([name, items.toLocaleString("en"), ...ratios.map(percent)]);
}
