/** npm's clients, with items on flash only. */
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { promisify } from "node:util";
import Memcached from "memcached";
import memjs from "memjs";
import { sameBytes, scenario } from "../support/scenario.mjs";
import { scratch, until, valueOf } from "../support/server.mjs";

const ON_FLASH = { threads: 2, flash: "64m", flashOnly: true };

scenario("memcached, a text client", async (t, start) => {
  const server = await start(ON_FLASH);
  const client = new Memcached(server.address, { timeout: 20_000 });
  t.teardown(() => client.end());
  const call = (method, ...args) => promisify(client[method]).apply(client, args);
  const items = {
    small: "s".repeat(200),
    large: "0123456789".repeat(50_000),
    record: { name: "Zoë", scores: Array.from({ length: 100 }, (_, n) => n) },
  };
  for (const [key, value] of Object.entries(items)) await call("set", key, value, 0);
  t.equal((await server.settled()).tiered_entries, 3);

  t.strictSame(await call("getMulti", [...Object.keys(items), "missing"]), items);
  t.equal(await call("append", "small", ">"), true);
  const { small, cas } = await call("gets", "small");
  t.equal(small, `${items.small}>`);
  t.equal(await call("cas", "small", "won", cas, 0), true);
  t.equal(await call("cas", "small", "lost", cas, 0), false);
  t.equal(await call("del", "record"), true);
  t.equal(await call("get", "record"), undefined);
  t.match(await call("version"), [{ version: "1.6.45" }]);
});

scenario("memjs, a binary client, with SASL", async (t, start) => {
  const passwords = join(scratch(t), "passwords");
  writeFileSync(passwords, "ada:secret\n");
  const server = await start({
    ...ON_FLASH,
    args: ["-S"],
    env: { MEMCACHED_SASL_PWDB: passwords },
  });
  const connect = (password) => {
    const options = { username: "ada", password, timeout: 20, retries: 1, logger: { log() {} } };
    const client = memjs.Client.create(server.address, options);
    t.teardown(() => client.close());
    return client;
  };
  const client = connect("secret");
  const stats = () => new Promise((resolve) => client.stats((_, __, fields) => resolve(fields)));

  const [small, large] = [valueOf("small", 0, 200), valueOf("large", 0, 500_000)];
  await client.set("small", small);
  await client.set("large", large);
  await client.set("counter", "10".padEnd(100));
  await until(async () => (await stats()).tiered_pending_stash_cnt === "0");

  sameBytes(t, (await client.get("large")).value, large, "get");
  t.equal(await client.append("small", ">"), true);
  sameBytes(
    t,
    (await client.get("small")).value,
    Buffer.concat([small, Buffer.from(">")]),
    "append",
  );
  t.equal((await client.increment("counter", 5)).value, 15);
  t.equal(await client.add("large", "other"), false);
  t.equal(await client.delete("large"), true);
  t.equal((await client.get("large")).value, null);
  t.ok(Number((await stats()).tiered_disk_reads) >= 3, "the values came from flash");
  // memjs rejects with a string, not an Error.
  const refusal = await connect("wrong").get("small").catch(String);
  t.match(refusal, /authentication failed/, "a wrong password");
});
