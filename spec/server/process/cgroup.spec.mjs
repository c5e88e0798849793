import { mkdirSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import t from "tap";
import { readCgroupLimits } from "../../../dist/server/process/cgroup.js";
import { scratch } from "../../support/server.mjs";

const V2_MOUNT = "30 23 0:26 / /sys/fs/cgroup rw,nosuid shared:4 - cgroup2 cgroup2 rw,nsdelegate";
const NONE = { memoryBytes: Infinity, cpus: Infinity };

/** `files` are named from /sys/fs/cgroup. */
function limitsOf(groups, mounts, files) {
  const root = scratch(t);
  const write = (path, text) => {
    mkdirSync(dirname(join(root, path)), { recursive: true });
    writeFileSync(join(root, path), `${text}\n`);
  };
  write("proc/self/cgroup", groups.join("\n"));
  write("proc/self/mountinfo", mounts.join("\n"));
  for (const [name, text] of Object.entries(files)) write(`sys/fs/cgroup/${name}`, text);
  return readCgroupLimits(root);
}

t.test("v2, from inside a container", async (t) => {
  const limits = (files) => limitsOf(["0::/"], [V2_MOUNT], files);
  t.same(limits({ "memory.max": 3000, "memory.high": "max", "cpu.max": "150000 100000" }), {
    memoryBytes: 3000,
    cpus: 1.5,
  });
  t.same(limits({ "memory.max": "max", "cpu.max": "max 100000" }), NONE);
});

t.test("v2: the tightest of the groups above ours, and not a sibling's", async (t) => {
  const files = {
    "pod/memory.max": 2000,
    "pod/cpu.max": "400000 100000",
    "pod/ours/memory.max": 3000,
    "pod/ours/cpu.max": "25000 50000",
    "pod/other/memory.max": 1000,
  };
  t.same(limitsOf(["0::/pod/ours"], [V2_MOUNT], files), { memoryBytes: 2000, cpus: 0.5 });
});

t.test("v1, where a container's mounts begin at its own group", async (t) => {
  const groups = ["5:cpuset:/x", "4:memory:/docker/a b", "3:cpu,cpuacct:/docker/a b", "0::/"];
  const mounts = ["memory", "cpu,cpuacct"].map(
    (name) => `36 32 0:33 /docker/a\\040b /sys/fs/cgroup/${name} rw - cgroup cgroup rw,${name}`,
  );
  const files = {
    "memory/memory.limit_in_bytes": "9223372036854771712",
    "cpu,cpuacct/cpu.cfs_quota_us": -1,
    "cpu,cpuacct/cpu.cfs_period_us": 100000,
  };
  const limits = (more) => limitsOf(groups, mounts, { ...files, ...more });
  t.same(limits({}), NONE);
  t.same(limits({ "memory/memory.limit_in_bytes": 3000, "cpu,cpuacct/cpu.cfs_quota_us": 200000 }), {
    memoryBytes: 3000,
    cpus: 2,
  });
  const inherited = { "memory/memory.stat": "rss 5\nhierarchical_memory_limit 2000" };
  t.equal(limits(inherited).memoryBytes, 2000);
});

t.test("without /proc there is no limit", async (t) => {
  t.same(readCgroupLimits(scratch(t)), NONE);
});
