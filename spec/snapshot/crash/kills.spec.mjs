/** KILLS=N kills a server so many times on each engine, from SEED, with KEYS keys behind MEMORY_MIB. */
import tap from "tap";
import { FORCED_MODE } from "../../support/modes.mjs";
import { scratch } from "../../support/server.mjs";
import { Random } from "../../support/sim/random.mjs";
import { Killer } from "./killer.mjs";

const { KILLS = 2, SEED = 1, KEYS = 6000, MEMORY_MIB = 8 } = process.env;
/** Over twice what is live, so that regions are defragmented and nothing is evicted. */
const FLASH_BYTES_PER_KEY = 8000;
tap.setTimeout(0);

for (const [index, mode] of (FORCED_MODE ? [FORCED_MODE] : ["auto", "portable"]).entries()) {
  tap.test(`no kill -9 brings back an old value, on the ${mode} engine`, async (t) => {
    const killer = new Killer(t, new Random(2 * SEED + index), Number(KEYS), {
      mode,
      dir: scratch(t),
      memoryMiB: Number(MEMORY_MIB),
      flash: `${Math.ceil((KEYS * FLASH_BYTES_PER_KEY) / 2 ** 20)}m`,
    });
    await killer.start();
    while (killer.kills < KILLS) await killer.round(1200);
    const { kills, killedStarts, operations, settledCount, keptCount, worstKeptShare } = killer;
    t.comment(
      JSON.stringify({ kills, killedStarts, operations, settledCount, keptCount, worstKeptShare }),
    );
    t.ok(keptCount >= 0.99 * settledCount, "what had been stored for a second is kept");
  });
}
