/** `node spec/table/compare.mjs [ITEMS]`: miss ratios beside LRU and S3-FIFO, as a table. */
import { Lru, S3Fifo } from "./references.mjs";
import { Replay } from "./replay.mjs";
import { WORKLOADS } from "./workloads.mjs";

const ITEMS_MIN = 100;
const items = Number(process.argv[2] ?? 20_000);
if (!Number.isInteger(items) || items < ITEMS_MIN) {
  console.error(`ITEMS is the cache's size, a whole number from ${ITEMS_MIN}.`);
  process.exit(2);
}

const printRow = (cells) => console.log(`| ${cells.join(" | ")} |`);
const policies = ["dashcached", "LRU", "S3-FIFO"];
const heads = [...policies, ...policies.map((policy) => `${policy}, mixed`)];
printRow(["Workload", ...heads]);
printRow(["---", ...heads.map(() => "--:")]);
for (const name of Object.keys(WORKLOADS)) {
  const percents = [false, true].flatMap((mixedSizes) => {
    const replay = new Replay(name, items, { mixedSizes });
    return [replay.ours(), replay.reference(Lru), replay.reference(S3Fifo)];
  });
  printRow([name, ...percents.map((percent) => percent.toFixed(1))]);
}
