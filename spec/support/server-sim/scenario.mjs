import { KIB, MIB } from "../sim/config.mjs";
import { Random } from "../sim/random.mjs";
import { PARTIES } from "./cast.mjs";

const DISKS = {
  fast: { latencyMs: 0.1, stragglerRate: 0 },
  slow: { latencyMs: 10, stragglerRate: 0.005 },
};

/** They have a generator of their own. Those that drop values come only where items may be lost. */
function writeFlags(random, fill) {
  const limits = [[], ["--tiered-max-write-wait", 20], ["--tiered-write-budget", "2m/s"]];
  const policy = random.pick(["auto", "auto", "eager", "lazy"]);
  return ["--tiered-write-policy", policy, ...(fill > 1 ? random.pick(limits) : [])];
}

/** All that a seed decides before the server starts: its flags, its machine, and who will come. */
export function drawScenario(random) {
  const threads = random.between(1, 4);
  const parties = random.shuffle(Object.keys(PARTIES)).slice(0, random.between(1, 3));
  const giantBytes = parties.includes("giantUploaders") ? random.scaled(3 * MIB, 10 * MIB) : 0;
  const largeBytes = random.pick([100 * KIB, 300 * KIB, MIB, MIB, 1.5 * MIB]);
  const memoryMib = (giantBytes > 0 ? 26 : random.pick([6, 8, 12])) * threads;
  // Flash is either several times the size of RAM, or a fraction of it.
  const flashMib = random.pick([0, 0, 0, 0, 96, 96, 96, 4 * threads]);
  const fill = random.pick([0, 0, 0.5, 1, 1, 1, 2]);
  const diskName = flashMib > 0 && random.chance(0.35) ? "slow" : "fast";
  const maxItemBytes = Math.ceil(Math.max(giantBytes, largeBytes) / MIB + 0.01) * MIB;
  const flags = ["-t", threads, "-m", memoryMib, "-I", maxItemBytes, "-c", 4096];
  if (flashMib > 0) {
    flags.push("--tiered_prefix", "/flash", "--tiered_max_file_size", `${flashMib}M`);
    flags.push("--tiered_storage_write_depth", random.pick([1, 4, 16, 16]));
    flags.push(...writeFlags(new Random(random.state), fill));
  }
  return {
    flags: flags.join(" "),
    threads,
    maxItemBytes,
    /** The data, as a share of what must fit. Up to 1, no item may be lost. */
    fill,
    /** The ballast comes while the clients are there, and takes room that they may have borrowed. */
    fillsLate: random.chance(0.3),
    largeBytes,
    giantBytes,
    parties,
    /** How many requests the regulars send between them. */
    regularRequests: random.scaled(5000, 2_000_000),
    /** After this the slow clients hurry, so that a crowd of them ends in reasonable time. */
    durationMs: random.pick([15_000, 25_000, 40_000]),
    disk: { name: diskName, ...DISKS[diskName] },
    cutRate: random.pick([0, 0.02, 0.3]),
    host: {
      pauseEveryMs: random.pick([0, 0, 3000]),
      starveEveryMs: random.pick([0, 0, 0, 500, 50]),
    },
  };
}

/** The same, with flash and so many keys that most are cold. All of them must be kept. */
export function drawColdScenario(random) {
  const scenario = drawScenario(random);
  const threads = Math.min(2, scenario.threads);
  const flash = "--tiered_prefix /flash --tiered_max_file_size 96M";
  return {
    ...scenario,
    flags: `-t ${threads} -m ${3 * threads} -I ${MIB} -c 4096 ${flash}`,
    threads,
    maxItemBytes: MIB,
    fill: 0,
    largeBytes: 100 * KIB,
    giantBytes: 0,
    parties: scenario.parties.filter((party) => party !== "giantUploaders"),
    regularRequests: Math.min(20_000, scenario.regularRequests),
    /** With long names, RAM has room for a third of them. */
    coldKeyCount: 30_000 * threads,
  };
}
