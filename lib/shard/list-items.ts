import { Cursor } from "../table/directory";
import { Item, Mark } from "../table/item";
import { Key } from "../table/key";
import type { ItemSummary } from "./item-summary";
import type { Store } from "./store";

/** The live items of one segment, for dumps. It changes nothing. */
export function listItems(
  store: Store,
  cursor: number,
): { items: ItemSummary[]; cursor: number | undefined } {
  const { table } = store.records;
  const segment = table.directory.segmentOf(cursor);
  const items: ItemSummary[] = [];
  if (!store.reaper.isFlushed(segment)) {
    table.forEachInSegment(segment, new Item(), (item) => {
      if (!item.isExpired(store.nowSeconds)) items.push(summarize(store, item));
    });
  }
  const next = table.directory.cursorAfter(cursor);
  return { items, cursor: next < Cursor.END ? next : undefined };
}

function summarize(store: Store, item: Item): ItemSummary {
  const key = new Key();
  item.readKey(key);
  const allocator = item.isResident ? undefined : store.tier?.log.allocator;
  return {
    key: key.toString(),
    isBinaryKey: item.has(Mark.BINARY_KEY),
    expiresAt: item.expiresAt,
    accessedAt: store.nowSeconds - item.idleSeconds(store.nowSeconds),
    cas: (BigInt(item.casHigh >>> 0) << 32n) | BigInt(item.casLow >>> 0),
    fetched: item.has(Mark.FETCHED),
    clientFlags: item.clientFlags,
    valueBytes: item.valueBytes,
    flash: allocator && {
      region: allocator.regionOf(item.extent),
      offsetBytes: item.extent % allocator.geometry.regionBytes,
    },
  };
}
