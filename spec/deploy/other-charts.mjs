/**
 * What other projects' charts give their memcached container, with the values in deploy/values.
 * Loki's and Mimir's pass a flag and its value as one word, and the port as the user.
 */
import { readFileSync } from "node:fs";
import { parse } from "yaml";

export const valuesFor = (chart) =>
  parse(readFileSync(new URL(`../../deploy/values/${chart}.yaml`, import.meta.url), "utf8"));

const grafanaArgs = ({ allocatedMemory, extraArgs }, extended, itemMiB) => [
  `-m ${allocatedMemory}`,
  `--extended=${extended}`,
  `-I ${itemMiB}m`,
  "-c 16384",
  "-v",
  "-u 11211",
  ...Object.entries(extraArgs).map(([letter, value]) => `-${letter} ${value}`),
];

export function lokiArgs(cache = valuesFor("loki").chunksCache) {
  const { mountPath, storageSize } = cache.persistence;
  const flash = `${mountPath}/file:${Math.floor((parseInt(storageSize) * 9) / 10)}G`;
  return grafanaArgs(cache, `modern,track_sizes,ext_path=${flash},ext_wbuf_size=16`, 5);
}

export function mimirArgs(cache = valuesFor("mimir")["chunks-cache"]) {
  return grafanaArgs(cache, `modern,${cache.extraExtendedOptions}`, 1);
}

/** Both charts limit the container to this. */
export const grafanaLimitMiB = (allocatedMemory) => Math.round(allocatedMemory * 1.2);

/** Bitnami's chart with persistence. The rest of its settings are variables. */
export const BITNAMI_ARGS = ["/run.sh", "--memory-file=/cache-state/memory_file"];
