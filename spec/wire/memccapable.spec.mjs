import { spawnSync } from "node:child_process";
import { EVERY_MODE, scenario } from "../support/scenario.mjs";
import { needs } from "../support/server.mjs";

scenario(
  "memccapable passes, text and binary",
  async (t, start) => {
    if (!needs(t, "memccapable")) return;
    const server = await start({ threads: 3, flash: "64m", flashOnly: true });
    const args = ["-h", "127.0.0.1", "-p", String(server.port), "-t", "20"];
    const { status, stdout, stderr } = spawnSync("memccapable", args, { encoding: "utf8" });
    t.equal(stdout.match(/\[pass\]/g)?.length, 54, "all 54", { stdout, stderr });
    t.equal(status, 0);
  },
  EVERY_MODE,
);
