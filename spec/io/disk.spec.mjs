import assert from "node:assert/strict";
import { randomFillSync } from "node:crypto";
import { closeSync, constants as fsConstants, fstatSync, openSync } from "node:fs";
import { constants } from "node:os";
import { join } from "node:path";
import t from "tap";
import { extendIfUnsupported } from "../../dist/io/file-space.js";
import { mapBlock } from "../../dist/io/block.js";
import { Rig, usableKinds } from "./rig.mjs";

const { O_CREAT, O_DIRECT, O_RDONLY, O_RDWR } = fsConstants;
const { EBADF, ENOSPC, EOPNOTSUPP } = constants.errno;
const PAGE = 4096;

function openFile(t, access = O_RDWR) {
  const fd = openSync(join(t.testdir(), "file"), access | O_CREAT | O_DIRECT);
  t.teardown(() => closeSync(fd));
  return fd;
}

function ask(rig, method, ...args) {
  return new Promise((resolve) => {
    let hasReturned = false;
    const onDiskDone = (result) => {
      assert(hasReturned && rig.isInTurn);
      resolve(result);
    };
    rig.backend.disk[method](...args, { onDiskDone });
    hasReturned = true;
  });
}

function randomBlock(sizeBytes) {
  const block = mapBlock(sizeBytes);
  randomFillSync(block.bytes);
  return block;
}

const CONTRACT = {
  async "offsets past 2^31 and 2^32, into the read area and elsewhere"(t, rig) {
    const fd = openFile(t);
    const offsets = [0, 2 ** 31, 2 ** 32, 2 ** 32 + 2 ** 31];
    const written = offsets.map(() => randomBlock(2 * PAGE));
    for (const [index, offset] of offsets.entries()) {
      t.equal(await ask(rig, "write", fd, offset, written[index].address, 2 * PAGE), 2 * PAGE);
    }
    for (const into of [rig.backend.disk.readArea, mapBlock(3 * PAGE)]) {
      const at = into.sizeBytes - 2 * PAGE;
      for (const [index, offset] of offsets.entries()) {
        t.equal(await ask(rig, "read", fd, offset, into.address + at, 2 * PAGE), 2 * PAGE);
        t.ok(into.bytes.subarray(at).equals(written[index].bytes));
      }
    }
  },

  async "more reads at once than the queues hold"(t, rig) {
    const fd = openFile(t);
    const count = 3000;
    const [from, into] = [randomBlock(count * PAGE), mapBlock(count * PAGE)];
    await ask(rig, "write", fd, 0, from.address, from.sizeBytes);
    const reads = Array.from({ length: count }, (_, page) =>
      ask(rig, "read", fd, page * PAGE, into.address + page * PAGE, PAGE),
    );
    t.same(new Set(await Promise.all(reads)), new Set([PAGE]));
    t.ok(into.bytes.equals(from.bytes));
  },

  async "allocating extends a file, and a read stops at its end"(t, rig) {
    const fd = openFile(t);
    const { address } = rig.backend.disk.readArea;
    t.equal(await ask(rig, "allocate", fd, 2 ** 32, 16 * PAGE), 0);
    t.equal(fstatSync(fd).size, 2 ** 32 + 16 * PAGE);
    t.ok(fstatSync(fd).blocks * 512 >= 16 * PAGE);
    t.equal(await ask(rig, "read", fd, 2 ** 32 + 15 * PAGE, address, 4 * PAGE), PAGE);
    t.equal(await ask(rig, "read", fd, 2 ** 33, address, PAGE), 0);
  },

  async "a file without O_DIRECT works too"(t, rig) {
    const fd = openSync(join(t.testdir(), "file"), O_RDWR | O_CREAT);
    t.teardown(() => closeSync(fd));
    const [from, into] = [randomBlock(5000), mapBlock(5000)];
    t.equal(await ask(rig, "write", fd, 1, from.address, 5000), 5000);
    t.equal(await ask(rig, "read", fd, 1, into.address, 5000), 5000);
    t.ok(into.bytes.equals(from.bytes));
  },

  async "reads that meet a growing file all succeed"(t, rig) {
    const fd = openFile(t);
    const [from, into] = [randomBlock(64 * PAGE), mapBlock(64 * PAGE)];
    await ask(rig, "write", fd, 0, from.address, from.sizeBytes);
    const results = [];
    for (let page = 0; page < 64; page++) {
      const growth = ask(rig, "allocate", fd, (1 + page) * 2 ** 20, 2 ** 20);
      results.push(await ask(rig, "read", fd, page * PAGE, into.address + page * PAGE, PAGE));
      await growth;
    }
    t.same(new Set(results), new Set([PAGE]));
    t.ok(into.bytes.equals(from.bytes));
  },

  async "a failure is a negative errno"(t, rig) {
    const fd = openFile(t, O_RDONLY);
    t.equal(await ask(rig, "write", fd, 0, mapBlock(PAGE).address, PAGE), -EBADF);
    t.equal(await ask(rig, "allocate", fd, 0, PAGE), -EBADF);
  },

  async "stopping waits for what is in flight"(t, rig) {
    const fd = openFile(t);
    const block = randomBlock(8 << 20);
    void ask(rig, "write", fd, 0, block.address, block.sizeBytes);
    await rig.stop();
    t.equal(fstatSync(fd).size, block.sizeBytes);
  },
};

for (const kind of usableKinds(t)) {
  for (const [name, check] of Object.entries(CONTRACT)) {
    await t.test(`${kind}: ${name}`, (t) => check(t, new Rig(t, kind)));
  }
}

await t.test("without fallocate a file is extended, and never shortened", async (t) => {
  const fd = openFile(t);
  t.equal(extendIfUnsupported(-EOPNOTSUPP, fd, 2 * PAGE), 0);
  t.equal(extendIfUnsupported(-EOPNOTSUPP, fd, PAGE), 0);
  t.equal(extendIfUnsupported(-ENOSPC, fd, 3 * PAGE), -ENOSPC);
  t.equal(fstatSync(fd).size, 2 * PAGE);
});
