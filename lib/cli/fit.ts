/** Fits the threads and -m into what the whole process may take. */

import { formatBytes } from "../base/format-bytes";
import { ExitCode, OperatorError } from "../base/operator-error";
import type { Config } from "../server/config";
import { DROPPABLE_BYTES, overheadBytes, roomForCacheBytes } from "../server/process/footprint";
import { COMFORTABLE_SHARD_BYTES, MIN_MEMORY_BYTES } from "./limits";
import type { Settings } from "./settings";
import { fewestThreads } from "./threads";

/** Changes `config`, with a notice. Threads go first, since fewer of them cost no item. */
export function fitProcess(
  config: Config,
  settings: Pick<Settings, "threads" | "processMemoryBytes">,
  cgroupBytes: number,
  notices: string[],
): void {
  const isCgroups = settings.processMemoryBytes === undefined;
  const limit = `${isCgroups ? "the cgroup's limit" : "--process-memory"} of ${formatBytes(config.processMemoryBytes)}`;
  const wanted = { threads: config.threads, memoryBytes: config.memoryBytes };

  if (settings.threads === undefined) {
    const fewest = fewestThreads(config.memoryBytes, config.flash?.devices ?? []);
    while (config.threads > fewest && roomForCacheBytes(config) < config.memoryBytes) {
      config.threads--;
    }
  }
  const leastBytes = Math.max(MIN_MEMORY_BYTES, 2 * config.maxItemBytes);
  let roomBytes = roomForCacheBytes(config);
  if (isCgroups && roomBytes < COMFORTABLE_SHARD_BYTES) {
    // A tiny pod is better served with Node's code paged out than with no cache at all.
    roomBytes = Math.min(roomBytes + DROPPABLE_BYTES, COMFORTABLE_SHARD_BYTES);
  }
  if (roomBytes < leastBytes) throw nothingFits(config, limit, leastBytes);
  config.memoryBytes = Math.min(config.memoryBytes, roomBytes);

  const beside = formatBytes(overheadBytes(config));
  const changes = [
    config.threads < wanted.threads && `-t ${config.threads}, not ${wanted.threads}`,
    config.memoryBytes < wanted.memoryBytes &&
      `-m ${formatBytes(config.memoryBytes)}, not ${formatBytes(wanted.memoryBytes)}`,
  ].filter(Boolean);
  if (changes.length > 0) {
    notices.push(
      `To fit ${limit}, running with ${changes.join(", and ")}: ` +
        `the process needs up to ${beside} beside -m.`,
    );
  }
  if (!isCgroups && config.memoryBytes + overheadBytes(config) > cgroupBytes) {
    notices.push(
      `Warning: -m and ${beside} for the process exceed the cgroup's limit of ` +
        `${formatBytes(cgroupBytes)}, so the kernel may kill the server as it fills. ` +
        "Drop --process-memory, or raise the limit.",
    );
  }
}

function nothingFits(config: Config, limit: string, leastBytes: number): OperatorError {
  const cures = [
    `Allow ${formatBytes(overheadBytes(config) + leastBytes)} or more`,
    config.threads > 1 && "lower -t",
    leastBytes > MIN_MEMORY_BYTES && "lower -I",
  ].filter(Boolean);
  return new OperatorError(
    `Nothing fits ${limit}: with -t ${config.threads} the process needs up to ` +
      `${formatBytes(overheadBytes(config))} beside -m, and -m at least ${formatBytes(leastBytes)}. ` +
      `${cures.join(", or ")}.`,
    ExitCode.USAGE,
  );
}
