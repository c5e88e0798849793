import type { FlashLog } from "../flash/flash-log";
import type { ColdIndex } from "../table/cold/cold-index";
import { GHOST_BYTES_PER_ITEM } from "../table/ghosts";
import type { Records } from "../table/records";
import type { Entries } from "../tiering/entries";
import type { RamFigures } from "../tiering/tier-parts";

const HEADROOM_MAX_BYTES = 2 * 2 ** 20;
/** The most that the cold index takes of the RAM that keys may have. The rest is for those in use. */
export const COLD_INDEX_SHARE = 7 / 8;

/** How much RAM a shard may use, and how much it does. It only measures; MemoryKeeper acts. */
export class RamShare implements RamFigures {
  /** The keeper sets this from the budget. */
  limitBytes = 0;
  admissionBytes = 0;
  /** What a recovery has borrowed, to sort its notes in. */
  lentBytes = 0;

  constructor(
    private readonly records: Records,
    private readonly log: FlashLog | undefined,
    private readonly entries: Entries | undefined,
    private readonly coldIndex: ColdIndex | undefined,
  ) {}

  /** The eviction policy's ghosts are counted from the start, though they are used only later. */
  get usedBytes(): number {
    const { records, coldIndex } = this;
    const tierBytes = this.bookkeepingBytes + (coldIndex?.sizeBytes ?? 0);
    return records.usedBytes + records.count * GHOST_BYTES_PER_ITEM + tierBytes + this.lentBytes;
  }

  get roomBytes(): number {
    return this.limitBytes - this.usedBytes;
  }

  /** With flash, the most that the keys may take, in the table or cold. */
  get keyLimitBytes(): number {
    return this.limitBytes - this.headroomBytes - this.bookkeepingBytes;
  }

  get coldIndexMaxBytes(): number {
    return COLD_INDEX_SHARE * this.keyLimitBytes;
  }

  /** Once keys are cold, they always fill most of RAM, and a share of all of it would never be free. */
  get thresholdBaseBytes(): number {
    const { entries, coldIndex } = this;
    if (entries === undefined || coldIndex === undefined || coldIndex.count === 0) {
      return this.limitBytes;
    }
    return Math.max(this.headroomBytes, this.roomBytes + entries.residentBytes);
  }

  /** With flash, keys leave this much RAM alone, for values to pass through. */
  get headroomBytes(): number {
    return Math.min(HEADROOM_MAX_BYTES, this.limitBytes / 16);
  }

  private get bookkeepingBytes(): number {
    return (this.log?.ramBytes ?? 0) + this.admissionBytes;
  }
}
