import { execFileSync } from "node:child_process";
import { fileURLToPath } from "node:url";
import t from "tap";
import { usableKinds } from "./rig.mjs";

/** The kernel counts locked memory by user, so the test takes a user that no other test has. */
const SCRIPT = `
  const { UringBackend } = require("./uring/backend.js");
  process.setuid(61234);
  const options = { doorbellFd: -1, readAreaBytes: 2 ** 20 };
  const backends = Array.from({ length: 256 }, () => new UringBackend(options));
  backends.filter((backend) => backend.hasRegisteredBuffers).length;
`;

if (usableKinds(t).includes("uring")) {
  const skip = process.getuid() !== 0 && "needs root";
  await t.test("the usual memlock limit holds a ring for each thread", { skip }, async (t) => {
    const cwd = fileURLToPath(new URL("../../dist/io", import.meta.url));
    const args = ["-c", 'ulimit -l 8192 && exec "$0" -p "$1"', process.execPath, SCRIPT];
    t.equal(Number(execFileSync("sh", args, { cwd })), 4, "and four threads' buffers");
  });
}
