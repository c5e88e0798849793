/** Replies keep request order, and commands on one key keep theirs, across shards and the disk. */
import fc from "fast-check";
import { bytes } from "../support/binary.mjs";
import { Dataset } from "../support/dataset.mjs";
import { longScenario } from "../support/scenario.mjs";
import { valueOf } from "../support/server.mjs";

const PLACES = {
  "on flash only": { flash: "256m", flashOnly: true },
  "moving between RAM and flash": { flash: "256m", memoryMiB: 8 },
};

const operation = fc.record({
  verb: fc.constantFrom("get", "get", "get", "set", "set", "add", "append", "prepend", "delete"),
  index: fc.noBias(fc.nat(299)),
  size: fc.constantFrom(5, 70, 1000, 4097, 15_999, 16_001, 60_000),
});

/** Applies an operation to the model, and gives the request with the reply that it must get. */
function apply(model, { verb, key, value }) {
  const old = model.get(key);
  if (verb === "get") {
    const hit = old ? bytes(`VALUE ${key} 0 ${old.length}\r\n`, old, "\r\n") : "";
    return [`get ${key}\r\n`, bytes(hit, "END\r\n")];
  }
  if (verb === "delete") {
    return [`delete ${key}\r\n`, bytes(model.delete(key) ? "DELETED\r\n" : "NOT_FOUND\r\n")];
  }
  const request = bytes(`${verb} ${key} 0 0 ${value.length}\r\n`, value, "\r\n");
  if (verb !== "set" && (verb === "add") === Boolean(old))
    return [request, bytes("NOT_STORED\r\n")];
  const parts = { append: [old, value], prepend: [value, old] }[verb] ?? [value];
  model.set(key, bytes(...parts));
  return [request, bytes("STORED\r\n")];
}

/** Gives the first request whose reply is not the model's. */
async function firstStray(client, seed) {
  const model = new Map();
  const operations = fc.sample(operation, { seed, numRuns: 4000 });
  for (let at = 0; at < operations.length; at += 400) {
    const steps = operations.slice(at, at + 400).map(({ verb, index, size }, offset) => {
      const key = `${seed}:${index}`;
      return apply(model, { verb, key, value: valueOf(key, at + offset, size) });
    });
    client.send(...steps.map(([request]) => request));
    for (const [request, wanted] of steps) {
      const found = await client.read(wanted.length);
      if (found.equals(wanted)) continue;
      return [bytes(request), found, wanted].map((each) => each.toString("latin1", 0, 60));
    }
  }
}

for (const [place, options] of Object.entries(PLACES)) {
  longScenario(`deep pipelines agree with a model, ${place}`, async (t, start) => {
    const server = await start({ threads: 3, ...options });
    const runs = [1, 2, 3].map(async (seed) => firstStray(await server.connect(), seed));
    t.strictSame(await Promise.all(runs), [undefined, undefined, undefined]);
    t.ok((await server.stats()).tiered_disk_reads > 0, "with waits for the disk among them");
  });
}

longScenario("clients that change the same flash items lose no update", async (t, start) => {
  const server = await start({ threads: 3, flash: "128m", flashOnly: true });
  const clients = await Promise.all(Array.from({ length: 6 }, () => server.connect()));
  const ROUNDS = 10;
  const padding = ".".repeat(100);
  await clients[0].set("list", padding);

  for (let round = 0; round < ROUNDS; round++) {
    await clients[0].set("counter", "0".padEnd(100));
    const token = (await clients[0].meta("ms prize 100 c", padding)).flags.c;
    await server.settled();
    const replies = await Promise.all(
      clients.map(async (client, id) => {
        const append = `append list 0 0 3 noreply\r\n${id}${round} \r\n`;
        const cas = `cas prize 0 0 1 ${token}\r\n${id}\r\n`;
        return (await client.exchange("incr counter 1\r\n", append, cas)).split("\r\n");
      }),
    );
    t.equal(
      replies
        .map(([count]) => count)
        .sort()
        .join(""),
      "123456",
      "each incr counts once",
    );
    t.equal(replies.filter(([, cas]) => cas === "STORED").length, 1, "one cas wins");
  }

  const entries = (await clients[0].get("list")).toString().slice(padding.length).trim().split(" ");
  const roundsOf = (id) => entries.filter(([by]) => by === `${id}`).map(([, round]) => round);
  t.strictSame(
    clients.map((_, id) => roundsOf(id).join("")),
    clients.map(() => "0123456789"),
    "every append is there, in its client's order",
  );
});

longScenario("an acknowledged write is what every other connection reads", async (t, start) => {
  const server = await start({ threads: 3, flash: "128m", flashOnly: true });
  const [writer, ...readers] = await Promise.all(Array.from({ length: 4 }, () => server.connect()));
  let misses = 0;
  for (let version = 0; version < 40; version++) {
    const items = new Dataset("item", 30, [100, 5000, 40_000], version);
    await items.store(writer);
    if (version % 4 === 0) await server.settled();
    for (const count of await Promise.all(readers.map((r) => items.misses(r)))) misses += count;
  }
  t.equal(misses, 0);
});

longScenario("stats comes after the earlier commands of its connection", async (t, start) => {
  const server = await start({ threads: 3, flash: "64m", flashOnly: true });
  const client = await server.connect();
  const items = new Dataset("item", 200, 1000);
  await items.store(client);
  await server.settled();
  for (const index of items.indexes) {
    client.send(
      `append ${items.key(index)} 0 0 1 noreply\r\n!\r\ndelete ${items.key(index)} noreply\r\n`,
    );
  }
  t.match(await client.stats(), { cmd_set: 400, delete_hits: 200, curr_items: 0 });
});
