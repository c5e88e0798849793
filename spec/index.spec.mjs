import { execFile } from "node:child_process";
import { readdirSync } from "node:fs";
import { join } from "node:path";
import { promisify } from "node:util";
import { start } from "dashcached";
import t from "tap";
import { Client, FLASH_ONLY, scratch, until, valueOf } from "./support/server.mjs";

const connect = ({ port }) => Client.connect({ host: "127.0.0.1", port });
const openDescriptors = () => readdirSync("/proc/self/fd").length;

t.test("two servers in one process are separate, and one serves from flash", async (t) => {
  const lines = [];
  const flash = { path: join(scratch(t), "flash"), size: "64m" };
  const servers = await Promise.all([
    start({ memory: "32m", threads: 2, flash, args: FLASH_ONLY, log: (line) => lines.push(line) }),
    start(),
  ]);
  t.teardown(() => Promise.all(servers.map((server) => server.stop())));
  const [first, second] = await Promise.all(servers.map(connect));
  const value = valueOf("key", 1, 4000);
  await first.set("key", value);
  await until(async () => (await first.stats()).tiered_entries === 1);
  t.ok((await first.get("key")).equals(value));
  t.hasStrict(await first.stats(), {
    tiered_total_fetches: 1,
    threads: 2,
    limit_maxbytes: 2 ** 25,
  });
  t.equal(await second.get("key"), undefined);
  t.match(lines.join("\n"), `127.0.0.1:${servers[0].port}`);
});

for (const io of ["auto", "portable"]) {
  t.test(`stop gives back the port, the files and every descriptor (${io})`, async (t) => {
    const options = { flash: { path: join(scratch(t), "flash"), size: "16m" }, args: ["--io", io] };
    const first = await start(options);
    await Promise.all([first.stop(), first.stop()]);
    await t.rejects(connect(first), { code: "ECONNREFUSED" });
    const before = openDescriptors();
    const again = await start({ ...options, port: first.port });
    t.equal(again.port, first.port);
    await again.stop();
    t.ok(await until(() => openDescriptors() <= before));
  });
}

t.test("bad options reject", async (t) => {
  await t.rejects(start({ memory: "lots" }), /not a size/);
  await t.rejects(start({ args: ["-d"] }), /whole process/);
  const server = await start();
  t.teardown(() => server.stop());
  await t.rejects(start({ port: server.port }), { name: "OperatorError" });
});

t.test("its host keeps its signals and its stdio, and ends by itself", async (t) => {
  const program = `
    require("dashcached").start().then(async (server) => {
      const signals = process.eventNames().filter((name) => String(name).startsWith("SIG"));
      await server.stop();
      console.log(JSON.stringify(signals));
    });`;
  const cwd = new URL("..", import.meta.url);
  const output = await promisify(execFile)(process.execPath, ["-e", program], { cwd });
  t.strictSame({ ...output }, { stdout: "[]\n", stderr: "" });
});
