import { spawn } from "node:child_process";
import { once } from "node:events";
import * as fs from "node:fs";
import { join } from "node:path";
import t from "tap";
import { FlashFiles } from "../../dist/flash/files/flash-files.js";
import { planDevices } from "../../dist/flash/files/flash-limits.js";
import { UNKNOWN_SPACE, filesystem } from "../../dist/io/filesystem.js";
import { posix } from "../../dist/io/posix.js";
import { MiB, scratch } from "../support/server.mjs";

const GiB = 1024 * MiB;

function place(t) {
  const dir = scratch(t);
  const lines = [];
  const open = (shards, maxBytes = 16 * MiB * shards, prefix = join(dir, "f")) => {
    const flash = new FlashFiles([{ prefix, maxBytes }], shards, (line) => lines.push(line));
    t.teardown(() => flash.close());
    return flash;
  };
  const run = (...args) => {
    const flash = open(...args);
    const files = flash.reset().flat();
    flash.close();
    return files;
  };
  return {
    dir,
    lines,
    open,
    run,
    first: join(dir, "f-0000.dcf"),
    names: () => fs.readdirSync(dir),
  };
}

const fileLimits = (devices, shards) =>
  planDevices(devices, shards).map((plan) => plan.fileLimitBytes);

/** Until the test ends, every filesystem says that it has so much free. */
function pretendFree(t, bytes) {
  const { freeSpaceBytes } = filesystem;
  t.teardown(() => (filesystem.freeSpaceBytes = freeSpaceBytes));
  filesystem.freeSpaceBytes = () => bytes;
}

function patch(path, offsetBytes, bytes) {
  const fd = fs.openSync(path, "r+");
  fs.writeSync(fd, Buffer.from(bytes), 0, bytes.length, offsetBytes);
  fs.closeSync(fd);
}

t.test("each shard gets a private, preallocated file with its share of the size", async (t) => {
  const { open, names } = place(t);
  const flash = open(3, 48 * MiB);
  const byShard = flash.reset();
  await flash.sync();
  t.same(names(), ["f-0000.dcf", "f-0001.dcf", "f-0002.dcf"]);
  t.equal(flash.limitBytes, 48 * MiB);
  for (const [file] of byShard) {
    t.match(file, { sizeBytes: 16 * MiB, maxBytes: 16 * MiB });
    const stat = fs.statSync(file.path);
    t.same([stat.mode & 0o777, stat.size], [0o600, 16 * MiB]);
    t.ok(stat.blocks * 512 >= 16 * MiB);
  }
});

t.test("a directory as the prefix holds the files", async (t) => {
  const { dir, run, names } = place(t);
  run(1, 16 * MiB, dir);
  t.same(names(), ["dashcached-0000.dcf"]);
});

t.test("reset cuts a grown file back, and adopt keeps it within the limit", async (t) => {
  const { open, run, first } = place(t);
  t.equal(run(1, 300 * MiB)[0].sizeBytes, 256 * MiB);
  fs.truncateSync(first, 290 * MiB);
  patch(first, 270 * MiB, "value");
  const flash = open(1, 280 * MiB);
  t.equal(flash.adopt()[0][0].sizeBytes, 280 * MiB);
  flash.close();
  const kept = Buffer.alloc(5);
  const fd = fs.openSync(first, "r");
  fs.readSync(fd, kept, 0, 5, 270 * MiB);
  fs.closeSync(fd);
  t.same([kept.toString(), fs.statSync(first).size], ["value", 280 * MiB]);
  run(1, 300 * MiB);
  t.equal(fs.statSync(first).size, 256 * MiB);
});

t.test("opening changes nothing; a run keeps the file's id and renews its own", async (t) => {
  const { open, first } = place(t);
  const look = (begin) => {
    const flash = open(1, 4 * MiB);
    const [{ previous, header }] = flash.devices[0].files;
    if (begin) flash.reset();
    flash.close();
    return { previous, header };
  };
  const created = look(true);
  t.equal(created.previous, undefined);
  const bytes = fs.readFileSync(first);
  t.same(look(false).previous, created.header);
  t.ok(fs.readFileSync(first).equals(bytes));
  const second = look(true);
  t.equal(second.header.fileId, created.header.fileId);
  t.not(second.header.runId, created.header.runId);
  t.same(look(false).previous, second.header);
});

t.test("files that another server holds are refused, whatever its threads", async (t) => {
  const { open, names } = place(t);
  const holder = open(2);
  for (const shards of [1, 2, 3]) t.throws(() => open(shards), /another server holds it/);
  t.same(names(), ["f-0000.dcf", "f-0001.dcf"]);
  holder.close();
  t.doesNotThrow(() => open(3));
});

t.test("what is not ours is refused and left alone, with no new file behind", async (t) => {
  const cases = {
    "data that is not ours": (path, other) => fs.copyFileSync(other, path),
    "symbolic link": (path, other) => fs.symlinkSync(other, path),
    "plain file with one name": (path, other) => fs.linkSync(other, path),
  };
  for (const [problem, plant] of Object.entries(cases)) {
    const { dir, open, names } = place(t);
    const [path, other] = [join(dir, "f-0001.dcf"), join(dir, "other")];
    fs.writeFileSync(other, "precious");
    plant(path, other);
    t.throws(() => open(2), { name: "OperatorError", message: new RegExp(problem) });
    t.equal(fs.readFileSync(path, "utf8"), "precious");
    t.same(names(), ["f-0001.dcf", "other"]);
  }
});

t.test("a newer format is refused, and a damaged header is replaced with a line", async (t) => {
  const { open, run, first, lines } = place(t);
  run(1);
  patch(first, 16, [3]);
  t.throws(() => open(1), /newer dashcached wrote it \(format 3\)/);
  patch(first, 16, [1, 0, 0, 0, 9]);
  const flash = open(1);
  t.equal(flash.devices[0].files[0].previous, undefined);
  flash.reset();
  t.match(lines, [/header of .*f-0000.dcf is damaged/]);
});

t.test("our leftovers from more threads go when the run begins, and no others", async (t) => {
  const { dir, open, run, names, lines } = place(t);
  run(4);
  fs.writeFileSync(join(dir, "f-0002.dcf"), "precious");
  const flash = open(1);
  t.equal(names().length, 4);
  flash.reset();
  t.same(names(), ["f-0000.dcf", "f-0002.dcf"]);
  t.match(lines, [/Removed .*f-0003.dcf/, /Removed .*f-0001.dcf/]);
});

t.test("a bad place or size is one clear error", async (t) => {
  const { dir, open, names } = place(t);
  t.throws(() => open(1, 16 * MiB, join(dir, "no/f")), /directory does not exist/);
  t.throws(() => open(2, 2 ** 52), /4 PiB is asked of a disk with .* free/);
  t.throws(() => open(4, 8 * MiB), /8 MiB is less than the 16 MiB that -t 4 needs/);
  const twice = Array(2).fill({ prefix: join(dir, "f"), maxBytes: 16 * MiB });
  t.throws(() => new FlashFiles(twice, 1, t.fail), /given twice/);
  t.same(names(), []);
});

t.test("where direct I/O is refused, the file is used without it", async (t) => {
  const { setDirectIo } = posix;
  t.teardown(() => (posix.setDirectIo = setDirectIo));
  posix.setDirectIo = (fd, on) => {
    if (on) throw Object.assign(new Error("fcntl"), { code: "EINVAL" });
  };
  const flash = place(t).open(1);
  t.equal(flash.reset()[0][0].pageBytes, 4096);
  t.equal(flash.hasDirectIo, false);
});

t.test("devices share their filesystem's room, counting what they hold already", async (t) => {
  const device = (filesystem, maxBytes, heldBytes = 0) => {
    return { prefix: "/f", filesystem, maxBytes, heldBytes, freeBytes: 10 * GiB };
  };
  t.same(fileLimits([device(1, undefined, 10 * GiB)], 4), [4 * GiB]);
  t.same(fileLimits([device(1, undefined, 30_000 * GiB)], 2), [4096 * GiB], "a shard's reach");
  t.same(fileLimits([device(1), device(1), device(2)], 1), [4 * GiB, 4 * GiB, 8 * GiB]);
  t.same(fileLimits([device(1, 5 * GiB), device(1)], 1), [5 * GiB, 4 * GiB]);
  t.same(fileLimits([device(1, 12 * GiB, 2 * GiB)], 1), [12 * GiB]);
  t.equal(fileLimits([device(1, GiB)], 7)[0] % (64 * 1024), 0);
  t.throws(() => fileLimits([device(1, 6 * GiB), device(1, 6 * GiB)], 1), /12 GiB is asked/);
  t.throws(() => fileLimits([device(1, 10 * GiB), device(1)], 1), /too little free/);
});

t.test("a filesystem that keeps no count of its space is not a full one", async (t) => {
  const { open, dir } = place(t);
  const proc = fs.openSync("/proc/self/status", "r");
  t.equal(filesystem.freeSpaceBytes(proc), UNKNOWN_SPACE, "procfs has no blocks, like ramfs");
  fs.closeSync(proc);
  pretendFree(t, UNKNOWN_SPACE);
  t.equal(open(1, 16 * MiB).limitBytes, 16 * MiB);
  const unsized = [{ prefix: join(dir, "g") }];
  t.throws(() => new FlashFiles(unsized, 1, t.fail), /does not say .*--tiered_max_file_size/);
});

t.test("on a full disk, a restart goes on with the files that it has", async (t) => {
  const { open, run, first, dir, lines } = place(t);
  run(2, 32 * MiB);
  fs.truncateSync(first, 8 * MiB);
  pretendFree(t, 0);
  const { allocateFile } = posix;
  t.teardown(() => (posix.allocateFile = allocateFile));
  posix.allocateFile = (fd, bytes) => {
    if (bytes > fs.fstatSync(fd).size) throw Object.assign(new Error("full"), { code: "ENOSPC" });
  };
  const flash = open(2, GiB);
  const sizes = (files) => files.map(([file]) => file.sizeBytes / MiB);
  t.same(sizes(flash.adopt()), [8, 16]);
  t.match(lines, [/no longer has room for 1 GiB .* stays within 24 MiB/]);
  flash.close();
  const unsized = new FlashFiles([{ prefix: join(dir, "f") }], 2, t.fail);
  t.same(sizes(unsized.adopt()), [8, 16]);
  unsized.close();
  t.throws(() => open(1, 16 * MiB, join(dir, "g")), /16 MiB is asked of a disk with 0 B free/);
});

t.test("Extstore's file goes only as memcached, when idle, and for its room", async (t) => {
  const prefix = join(place(t).dir, "extstore");
  fs.writeFileSync(prefix, Buffer.alloc(8 * MiB, 1));
  pretendFree(t, 4 * MiB);
  const lines = [];
  const open = (maxBytes, replacesExtstore) =>
    new FlashFiles([{ prefix, maxBytes, replacesExtstore }], 1, (line) => lines.push(line));
  t.throws(() => open(10 * MiB, false), /the file .*extstore takes 8 MiB.*--as-memcached/);
  t.throws(() => open(20 * MiB, true), /20 MiB is asked of a disk with 12 MiB free/);

  const lock =
    "import fcntl,sys; f=open(sys.argv[1],'r+'); fcntl.lockf(f,fcntl.LOCK_EX); print(); input()";
  const holder = spawn("python3", ["-uc", lock, prefix]);
  await once(holder.stdout, "data");
  t.throws(() => open(10 * MiB, true), /extstore takes 8 MiB. It is in use/);
  holder.stdin.end("\n");
  await once(holder, "close");

  for (const [maxBytes, isKept] of [
    [4 * MiB, true],
    [10 * MiB, false],
  ]) {
    const flash = open(maxBytes, true);
    t.ok(fs.existsSync(prefix), "opening changes nothing");
    flash.reset();
    flash.close();
    t.equal(fs.existsSync(prefix), isKept);
  }
  t.match(lines, [/^Removed .*extstore, which Extstore would have overwritten/]);
});

t.test("a device is refused, before anything is made beside it", async (t) => {
  const { dir, open, names } = place(t);
  fs.symlinkSync("/dev/null", join(dir, "disk"));
  t.throws(() => open(1, 16 * MiB, join(dir, "disk")), /it is a device.*Make a filesystem/);
  t.same(names(), ["disk"]);
});

t.test("another user's file serves if it was handed to our group", async (t) => {
  const { open, run, first } = place(t);
  run(1);
  const { geteuid, getgroups } = process;
  t.teardown(() => Object.assign(process, { geteuid, getgroups }));
  const { uid, gid } = fs.statSync(first);
  process.geteuid = () => uid + 1;
  for (const [mode, group] of [
    [0o600, gid],
    [0o666, gid],
    [0o660, gid + 1],
  ]) {
    fs.chmodSync(first, mode);
    process.getgroups = () => [group];
    t.throws(() => open(1), /belongs to another user/, mode.toString(8));
  }
  process.getgroups = () => [gid];
  t.equal(run(1)[0].sizeBytes, 16 * MiB);
  t.equal(fs.statSync(first).mode & 0o777, 0o660, "only its owner may change its mode");
});
