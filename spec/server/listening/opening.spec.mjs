/** A port that is open is one that answers, so a TCP probe can be trusted. */
import { existsSync, readFileSync } from "node:fs";
import { join } from "node:path";
import t from "tap";
import { Admin } from "../../../dist/admin/admin.js";
import { startMetrics } from "../../../dist/admin/metrics/metrics-server.js";
import { configure, readSettings } from "../../../dist/cli/configure.js";
import { posix } from "../../../dist/io/posix.js";
import { runServer } from "../../../dist/server/server.js";
import { Client, scratch, startServer } from "../../support/server.mjs";

t.test("while the cache loads, its port is taken but closed, and /health says 503", async (t) => {
  const { config } = configure(readSettings("-p -1 -t 1".split(" ")));
  config.metrics = { host: "127.0.0.1", port: 0 };
  let metrics;
  const health = async () => (await fetch(`http://127.0.0.1:${metrics.port}/health`)).status;
  const connect = (port) => Client.connect({ host: "127.0.0.1", port });

  /** The admin desk starts after the load, as the last step before the ports open. */
  class CheckingAdmin extends Admin {
    async start() {
      const { port } = this.cluster.listeners[0];
      await t.rejects(connect(port), { code: "ECONNREFUSED" });
      t.throws(() => posix.bindTcp("127.0.0.1", port), { code: "EADDRINUSE" });
      t.equal(await health(), 503);
      await super.start();
    }
  }
  const server = await runServer(
    config,
    { log() {} },
    {
      loadAdmin: () => (cluster) => new CheckingAdmin(cluster),
      loadMetrics: () => async (cluster) => (metrics = await startMetrics(cluster)),
    },
  );
  t.teardown(() => server.stop());
  const client = await connect(server.ports[0]);
  t.equal(await client.command("mn"), "MN");
  t.equal(await health(), 200);
  client.close();
});

t.test("the pid file is written before the port opens", async (t) => {
  const dir = scratch(t);
  const env = { NODE_OPTIONS: `--require ${new URL("note-listen.cjs", import.meta.url).pathname}` };
  const server = await startServer(t, { dir, env, args: ["-P", "pid"] });
  t.ok(existsSync(join(dir, "pid")));
  t.equal(readFileSync(join(dir, "pid-at-listen"), "utf8"), `${server.pid}\n`);
});
