import t from "tap";
import { ClientTable } from "../../dist/connection/client-table.js";
import { Random } from "../support/sim/random.mjs";

t.test("it holds what a Map would, as clients come and go", async (t) => {
  const [table, map, random] = [new ClientTable(), new Map(), new Random(1)];
  let mismatches = 0;
  for (let step = 0; step < 20_000; step++) {
    const client = 1 + random.below(300);
    if (table.get(client) !== map.get(client)) mismatches++;
    if (map.has(client)) {
      table.delete(map.get(client));
      map.delete(client);
    } else {
      map.set(client, { client });
      table.add(map.get(client));
    }
  }
  t.equal(mismatches, 0);
  t.equal(table.size, map.size);
  t.same(new Set(table.values()), new Set(map.values()));
});
