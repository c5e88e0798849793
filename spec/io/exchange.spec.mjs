/** The engines below the backend, where the test decides when they are entered. */
import { execFileSync } from "node:child_process";
import { closeSync, constants, openSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import t from "tap";
import { mapBlock } from "../../dist/io/block.js";
import { createDoorbell, ringDoorbell } from "../../dist/io/doorbell.js";
import { Exchange, Operation, Purpose, tokenFor } from "../../dist/io/exchange.js";
import { probeAio } from "../../dist/io/probe.js";
import { needs } from "../support/needs.mjs";
import { PATIENCE_MS } from "../support/until.mjs";
import { usableKinds } from "./rig.mjs";

const PAGE = 4096;

/** The results of the next so many completions, by their id. */
function collect(exchange, count) {
  const results = new Map();
  const onCompletion = (_, id, result) => results.set(id, result);
  for (const endMs = Date.now() + PATIENCE_MS; results.size < count && Date.now() < endMs;) {
    exchange.dispatch(exchange.enter(100, PAGE), { onCompletion });
  }
  return results;
}

function openDirect(t, path) {
  writeFileSync(path, Buffer.alloc(PAGE, "x"), { flush: true });
  const fd = openSync(path, constants.O_RDWR | constants.O_DIRECT);
  t.teardown(() => closeSync(fd));
  return fd;
}

const countFileThreads = () =>
  readdirSync("/proc/self/task").filter((id) =>
    readFileSync(`/proc/self/task/${id}/comm`, "latin1").startsWith("file io"),
  ).length;

for (const kind of usableKinds(t)) {
  await t.test(`${kind}: all that is ready comes in one batch`, async (t) => {
    const exchange = new Exchange(kind);
    const fds = Array.from({ length: 100 }, createDoorbell);
    fds.forEach((fd, id) => exchange.push(Operation.POLL, tokenFor(Purpose.NONE, id), fd, 0, 0, 0));
    t.equal(exchange.enter(0, PAGE), 0);
    fds.forEach((fd) => ringDoorbell(fd));
    t.equal(exchange.enter(PATIENCE_MS, PAGE), fds.length);
    exchange.destroy();
    fds.forEach((fd) => closeSync(fd));
  });
}

await t.test("portable: direct reads need a thread only where AIO is denied", async (t) => {
  const exchange = new Exchange("portable");
  const fd = openDirect(t, join(t.testdir(), "file"));
  // Rewritten directly, the file has no page in the cache for a read to wait on.
  execFileSync(
    "dd",
    ["if=/dev/zero", "of=/dev/fd/3", "bs=4096", "count=1", "oflag=direct", "conv=notrunc"],
    {
      stdio: ["ignore", "ignore", "ignore", fd],
    },
  );
  exchange.push(Operation.READ, tokenFor(Purpose.DISK, 1), fd, 0, mapBlock(PAGE).address, PAGE);
  t.equal(collect(exchange, 1).get(1), PAGE);
  t.equal(countFileThreads(), probeAio() === undefined ? 0 : 1);
  exchange.destroy();
});

const skip = process.getuid() !== 0 && "needs root";
await t.test(
  "portable: a disk that hangs stalls neither the thread nor another",
  { skip },
  async (t) => {
    if (
      !needs(t, ["losetup", "--find"], "a loop device") ||
      !needs(t, "fsfreeze") ||
      !needs(t, "mkfs.ext4")
    )
      return;
    const folder = t.testdir({ frozen: {} });
    const run = (...[program, ...args]) =>
      execFileSync(program, args, { cwd: folder, stdio: "pipe" });
    run("mkfs.ext4", "-q", "image", "8M");
    run("mount", "-o", "loop", "image", "frozen");
    const exchange = new Exchange("portable");
    try {
      const [hung, sound] = ["frozen/file", "file"].map((name) =>
        openDirect(t, join(folder, name)),
      );
      const { address } = mapBlock(PAGE);
      const push = (operation, id, fd) =>
        exchange.push(operation, tokenFor(Purpose.DISK, id), fd, 0, address, PAGE);
      run("fsfreeze", "--freeze", "frozen");
      try {
        for (let id = 10; id < 50; id++)
          push(id % 2 ? Operation.WRITE : Operation.ALLOCATE, id, hung);
        push(Operation.WRITE, 1, sound);
        push(Operation.READ, 2, sound);
        t.same([...collect(exchange, 2).keys()].sort(), [1, 2]);
      } finally {
        run("fsfreeze", "--unfreeze", "frozen");
      }
      t.equal(collect(exchange, 40).size, 40, "and goes on when it thaws");
    } finally {
      exchange.destroy();
      run("umount", "--lazy", "frozen");
    }
  },
);
