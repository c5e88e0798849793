import t from "tap";
import { mapBlock } from "../../dist/io/block.js";
import { Value, ValueLimit } from "../../dist/memory/value.js";
import { Item, Layout, Shape, recordBytes } from "../../dist/table/item.js";

const block = mapBlock(32 * 1024);
const AT = 64;
const UNTOUCHED = 0xa5;

function newItem(keyBytes, shape, valueBytes, clientFlags) {
  block.bytes.fill(UNTOUCHED);
  const item = Object.assign(new Item(), { block, view: block.view, at: AT });
  item.initialize(keyBytes, shape, valueBytes, clientFlags);
  return item;
}

t.test("no field of any shape overlaps another, or leaves the record", async (t) => {
  const { RESIDENT, TIERED, CLIENT_FLAGS } = Shape;
  for (const base of [RESIDENT, RESIDENT | TIERED, TIERED]) {
    for (const shape of [base, base | CLIENT_FLAGS]) {
      for (const [keyBytes, valueBytes] of [
        [1, 0],
        [250, ValueLimit.INLINE_MAX_BYTES],
        [21, 2 ** 30],
      ]) {
        const clientFlags = shape & CLIENT_FLAGS ? 0xfedcba98 : 0;
        const item = newItem(keyBytes, shape, valueBytes, clientFlags);
        const fields = { marks: 0x81, rank: 0xfe, expiresAt: 2 ** 32 - 2 };
        if (item.isTiered) fields.extent = 2 ** 42 - 4;
        if (item.isTiered && item.isResident)
          Object.assign(fields, { older: 2 ** 31 - 1, newer: 7 });
        if (item.isLarge && item.isResident) fields.blob = 2 ** 47 - 4096;
        Object.assign(item, fields);
        item.setCas(-2, -3);
        item.setAccessedAt(2 ** 31 + 5);
        block.bytes.fill("k", AT + Layout.KEY, AT + Layout.KEY + keyBytes);
        if (item.isResident && !item.isLarge) {
          const value = new Value();
          item.readValue(value);
          block.bytes.fill("v", value.at, value.at + value.sizeBytes);
        }

        const expected = {
          ...fields,
          keyBytes,
          shape,
          valueBytes,
          clientFlags,
          casHigh: -2,
          casLow: -3,
        };
        const end = AT + recordBytes(keyBytes, shape, valueBytes);
        t.same(
          {
            fields: Object.fromEntries(Object.keys(expected).map((name) => [name, item[name]])),
            idleSeconds: item.idleSeconds(2 ** 31 + 9),
            key: block.bytes.toString("latin1", AT + Layout.KEY, AT + Layout.KEY + keyBytes),
            end: block.bytes.findLastIndex((byte) => byte !== UNTOUCHED) + 1,
          },
          { fields: expected, idleSeconds: 4, key: "k".repeat(keyBytes), end },
          `shape ${shape}, ${keyBytes} B key, ${valueBytes} B value`,
        );
      }
    }
  }
});

t.test("a new record has no marks, rank, expiry or CAS", async (t) => {
  const { marks, rank, expiresAt, casHigh, casLow } = newItem(5, Shape.RESIDENT, 5, 0);
  t.same([marks, rank, expiresAt, casHigh, casLow], [0, 0, 0, 0, 0]);
});

t.test("extents on either side of 2^31, 2^32 and 2^34 read back", async (t) => {
  const item = newItem(20, Shape.TIERED, 100, 0);
  for (const extent of [31, 32, 33, 34].flatMap((bits) => [2 ** bits - 4, 2 ** bits])) {
    item.extent = extent;
    t.equal(item.extent, extent);
  }
  t.equal(item.stubBytes, 48, "and a 20 B key leaves 48 B in RAM");
});

t.test("idle time is right where its 24 bits wrap", async (t) => {
  const item = newItem(1, Shape.RESIDENT, 0, 0);
  item.setAccessedAt(107 * 2 ** 24 - 3);
  t.equal(item.idleSeconds(107 * 2 ** 24 + 4), 7);
});

t.test("an item expires at its second, and never with 0", async (t) => {
  const item = newItem(1, Shape.RESIDENT, 0, 0);
  t.notOk(item.isExpired(2 ** 32));
  item.expiresAt = 2 ** 31 + 1;
  t.same([item.isExpired(2 ** 31), item.isExpired(2 ** 31 + 1)], [false, true]);
});
