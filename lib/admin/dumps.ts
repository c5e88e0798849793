import { nominalItemBytes } from "../shard/commands/item-size";
import type { ItemSummary } from "../shard/item-summary";
import type { Cluster } from "../server/cluster";
import { unsigned } from "./arguments";
import { isPlainWord, percentEncode } from "../base/escape";
import { listItems } from "./listings";
import { BAD_FORMAT, END, type Reply } from "./reply";
import { SlabClass } from "../protocol/slab-class";

export function metadumpLine(item: ItemSummary): string {
  const sizeBytes = nominalItemBytes(item.key.length, item.valueBytes, item.clientFlags);
  const place = item.flash && `ext_page=${item.flash.region} ext_offset=${item.flash.offsetBytes} `;
  return (
    `key=${percentEncode(item.key)} exp=${item.expiresAt || -1} la=${item.accessedAt} ` +
    `cas=${item.cas} fetch=${item.fetched ? "yes" : "no"} cls=${SlabClass.ONLY} ` +
    `size=${sizeBytes} flags=${item.clientFlags} ${place ?? ""}\n`
  );
}

const hasTextKey = (item: ItemSummary) => !item.isBinaryKey && isPlainWord(item.key);

export function mgdumpLine(item: ItemSummary): string {
  if (hasTextKey(item)) return `mg ${item.key}\r\n`;
  return `mg ${Buffer.from(item.key, "latin1").toString("base64")} b\r\n`;
}

/** `stats cachedump class limit`. */
export function cachedump(cluster: Cluster, args: string[]): Reply {
  if (!cluster.config.dumpEnabled) return "CLIENT_ERROR stats cachedump not allowed\r\n";
  if (args.length < 2) return "CLIENT_ERROR bad command line\r\n";
  const [slabClass, limit] = args.map(unsigned);
  if (slabClass === undefined || limit === undefined) return BAD_FORMAT;
  if (slabClass > SlabClass.MAX) return "CLIENT_ERROR Illegal slab id\r\n";
  return slabClass === SlabClass.ONLY ? cachedumpLines(cluster, limit || Infinity) : END;
}

async function* cachedumpLines(cluster: Cluster, limit: number): AsyncGenerator<string> {
  let left = limit;
  for await (const batch of listItems(cluster)) {
    // This format has no escapes, so it cannot name the other keys.
    const items = batch.filter(hasTextKey).slice(0, left);
    yield items
      .map((item) => `ITEM ${item.key} [${item.valueBytes} b; ${item.expiresAt} s]\r\n`)
      .join("");
    left -= items.length;
    if (left === 0) break;
  }
  yield END;
}
