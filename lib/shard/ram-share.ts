import type { FlashLog } from "../flash/flash-log";
import { GHOST_BYTES_PER_ITEM } from "../table/ghosts";
import type { Records } from "../table/records";
import type { RamFigures } from "../tiering/tier-parts";

const HEADROOM_MAX_BYTES = 2 * 2 ** 20;

/** How much RAM a shard may use, and how much it does. It only measures; MemoryKeeper acts. */
export class RamShare implements RamFigures {
  /** The keeper sets this from the budget. */
  limitBytes = 0;

  constructor(
    private readonly records: Records,
    private readonly log: FlashLog | undefined,
  ) {}

  /** The eviction policy's ghosts are counted from the start, though they are used only later. */
  get usedBytes(): number {
    const { records, log } = this;
    return records.usedBytes + records.count * GHOST_BYTES_PER_ITEM + (log?.ramBytes ?? 0);
  }

  get roomBytes(): number {
    return this.limitBytes - this.usedBytes;
  }

  /** With flash, keys leave this much RAM alone, for values to pass through. */
  get headroomBytes(): number {
    return Math.min(HEADROOM_MAX_BYTES, this.limitBytes / 16);
  }
}
