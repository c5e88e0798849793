/** Each mode of the other tests is what it claims to be, and the server says so. */
import { execFileSync } from "node:child_process";
import { EVERY_MODE, scenario } from "../support/scenario.mjs";
import { spawnServer } from "../support/server.mjs";

const EXPECTED = {
  auto: { backend: "uring", line: /I\/O on io_uring/ },
  uring: { backend: "uring", line: /I\/O on io_uring/ },
  portable: { backend: "portable", line: /I\/O on the portable backend/ },
  seccomp: { backend: "portable", line: /seccomp/ },
  "no-aio": { backend: "portable", line: /Cannot use Linux AIO: a security policy denies it/ },
  memlock: { backend: "uring", buffers: "no", line: /without registered buffers/ },
};
const NO_ROOM_FOR_RINGS = { backend: "portable", line: /locked-memory limit .* too low/ };

/** Newer Node has rings of its own, which take 56 KiB of the limit where the kernel counts them. */
function nodeHasRings() {
  const script = `require("child_process").execSync("ls -l /proc/" + process.pid + "/fd").toString()`;
  return execFileSync(process.execPath, ["-p", script]).includes("[io_uring]");
}

scenario(
  "the backend in use",
  async (t, start) => {
    const server = await start({ threads: 2, flash: "64m" });
    const settings = await server.stats("settings");
    const isCrowdedOut =
      server.mode === "memlock" && settings.io_backend === "portable" && nodeHasRings();
    const { backend, buffers, line } = isCrowdedOut ? NO_ROOM_FOR_RINGS : EXPECTED[server.mode];
    if (backend === "uring" && settings.io_backend !== backend && process.env.CI !== "true") {
      return t.pass("needs io_uring", { skip: "this host does not allow io_uring" });
    }
    t.equal(settings.io_backend, backend);
    if (buffers) t.equal(settings.io_registered_buffers, buffers);
    t.ok(await server.untilLogged(line), `the log has ${line}`);
  },
  EVERY_MODE,
);

scenario(
  "--io uring does not fall back",
  async (t) => {
    const server = spawnServer(t, { mode: "seccomp", args: ["--io", "uring"] });
    await t.rejects(server.listening(), /ended instead/);
    t.not(server.exit.code, 0);
    t.match(server.log, /^[^\n]*io_uring[^\n]*\n$/, "and says why in one line");
  },
  ["seccomp"],
);
