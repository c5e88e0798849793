import { ExitCode, OperatorError } from "../base/operator-error";
import type { FlashConfig } from "../server/config";
import { formatBytes } from "../base/format-bytes";
import { FlashLayout } from "../flash/flash-file";
import { COMFORTABLE_SHARD_BYTES, MAX_SHARD_MEMORY_BYTES, MAX_THREADS } from "./limits";

export interface ThreadNeeds {
  asked: number | undefined;
  cores: number;
  memoryBytes: number;
  devices: FlashConfig["devices"];
}

/** How many shards to run. Adds to `notices` if that is more than was asked for. */
export function planThreads(needs: ThreadNeeds, notices: string[]): number {
  const { asked, cores, memoryBytes, devices } = needs;
  const deviceSizes = devices.flatMap((device) => device.maxBytes ?? []);
  const comfortable = Math.floor(Math.min(memoryBytes, ...deviceSizes) / COMFORTABLE_SHARD_BYTES);
  const wanted = asked ?? Math.max(1, Math.min(cores, comfortable, MAX_THREADS));

  const threads = Math.max(wanted, fewestThreads(memoryBytes, devices));
  if (threads > wanted) {
    notices.push(
      `Running ${threads} threads, not ${wanted}: a shard holds at most ` +
        `${formatBytes(MAX_SHARD_MEMORY_BYTES)} of RAM and ${formatBytes(FlashLayout.SHARD_MAX_BYTES)} of flash.`,
    );
  }
  return threads;
}

/** How many shards it takes to address so much RAM and flash. */
export function fewestThreads(memoryBytes: number, devices: FlashConfig["devices"]): number {
  const flashBytes = devices.reduce((sum, device) => sum + (device.maxBytes ?? 0), 0);
  return Math.max(
    shardsToHold(memoryBytes, MAX_SHARD_MEMORY_BYTES, "RAM. Lower -m, where a bare number is MiB"),
    shardsToHold(flashBytes, FlashLayout.SHARD_MAX_BYTES, "flash. Lower its size"),
  );
}

function shardsToHold(bytes: number, shardBytes: number, whatAndCure: string): number {
  const shards = Math.ceil(bytes / shardBytes);
  if (shards <= MAX_THREADS) return shards;
  const most = formatBytes(MAX_THREADS * shardBytes);
  throw new OperatorError(
    `${formatBytes(bytes)} is over the limit of ${most} of ${whatAndCure}.`,
    ExitCode.USAGE,
  );
}
