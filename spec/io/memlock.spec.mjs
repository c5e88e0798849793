import { execFileSync } from "node:child_process";
import { fileURLToPath } from "node:url";
import t from "tap";
import { usableKinds } from "./rig.mjs";

/** The kernel counts locked memory by user, so the test takes a user that no other test has. */
const SCRIPT = `
  const { EngineBackend } = require("./backend.js");
  if (process.argv[1] === "setuid") process.setuid(61234);
  const options = { kind: "uring", clientSockets: 0, doorbellFd: -1, readAreaBytes: 2 ** 20 };
  const backends = Array.from({ length: 256 }, () => new EngineBackend(options));
  backends.filter((backend) => backend.hasRegisteredBuffers).length;
`;

const cwd = fileURLToPath(new URL("../../dist/io", import.meta.url));

if (usableKinds(t).includes("uring")) {
  const skip = process.getuid() !== 0 && "needs root";
  await t.test("the usual memlock limit holds a ring for each thread", { skip }, async (t) => {
    const args = ["-c", 'ulimit -l 8192 && exec "$0" -p "$1" setuid', process.execPath, SCRIPT];
    t.equal(Number(execFileSync("sh", args, { cwd })), 4, "and four threads' buffers");
  });

  await t.test(
    "and does so in a user namespace, whose CAP_IPC_LOCK counts for nothing",
    { skip },
    async (t) => {
      const command = 'ulimit -l 8192 && exec unshare -Ur "$0" -p "$1"';
      const args = ["-c", command, process.execPath, SCRIPT];
      t.equal(Number(execFileSync("sh", args, { cwd, uid: 61235, gid: 61235 })), 4);
    },
  );
}
