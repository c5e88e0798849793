import type { Contender } from "./server";

/**
 * Extstore's defaults suit a slow trickle of large, old items. These make it flush every value at
 * once, wake often enough to keep up with a burst, keep RAM free for one, and read in parallel.
 */
const EXTSTORE_TUNING = [
  "ext_item_size=64",
  "ext_item_age=0",
  "ext_max_sleep=1000",
  "slab_automove_freeratio=0.1",
  "ext_threads=4",
];

export function dashcached(command: string[]): Contender {
  return { name: "dashcached", isOurs: true, command };
}

export function allContenders(ourCommand: string[], peerCommand: string[]) {
  const ours = dashcached(ourCommand);
  const peer: Contender = { name: "memcached", isOurs: false, command: peerCommand };
  return {
    ours,
    portable: { ...dashcached([...ourCommand, "--io", "portable"]), name: "dashcached, portable" },
    memcached: peer,
    extstoreTuned: { ...peer, name: "Extstore, tuned", flashOptions: EXTSTORE_TUNING },
    extstoreDefaults: { ...peer, name: "Extstore, defaults" },
  };
}

export type Contenders = ReturnType<typeof allContenders>;
