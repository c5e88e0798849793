import { bug } from "../base/bug";
import { type Item, Shape } from "../table/item";

/** Where a tiered item's value is. */
export const enum State {
  /** In RAM only. */
  RAM,
  /** In RAM, and being written. */
  STASHING,
  /** In both places, and the RAM counts as free. */
  COOLED,
  /** In both places, and the RAM counts as used. */
  WARM,
  /** On flash only. */
  OFFLOADED,
  GONE,
}

export const enum Trigger {
  STASH,
  WRITTEN,
  WRITE_FAILED,
  READ,
  /** The sweep came round twice with no read between. */
  IDLE,
  RAM_WANTED,
  /** Its region of flash is being emptied. */
  FLASH_WANTED,
  /** Deleted, expired, evicted, unreadable, or replaced by a new record that starts in RAM. */
  REMOVE,
  COUNT,
}

/** Every legal move. */
const MOVES: readonly (readonly [State, Trigger, State])[] = [
  [State.RAM, Trigger.STASH, State.STASHING],
  [State.RAM, Trigger.REMOVE, State.GONE],

  [State.STASHING, Trigger.WRITTEN, State.COOLED],
  [State.STASHING, Trigger.WRITE_FAILED, State.RAM],
  [State.STASHING, Trigger.REMOVE, State.GONE],

  [State.COOLED, Trigger.READ, State.WARM],
  [State.COOLED, Trigger.RAM_WANTED, State.OFFLOADED],
  [State.COOLED, Trigger.FLASH_WANTED, State.RAM],
  [State.COOLED, Trigger.REMOVE, State.GONE],

  [State.WARM, Trigger.IDLE, State.COOLED],
  [State.WARM, Trigger.FLASH_WANTED, State.RAM],
  [State.WARM, Trigger.REMOVE, State.GONE],

  [State.OFFLOADED, Trigger.READ, State.WARM],
  [State.OFFLOADED, Trigger.FLASH_WANTED, State.RAM],
  [State.OFFLOADED, Trigger.REMOVE, State.GONE],
];

const ILLEGAL = 0xff;
const NEXT = new Uint8Array((State.GONE + 1) * Trigger.COUNT).fill(ILLEGAL);
for (const [from, trigger, to] of MOVES) NEXT[from * Trigger.COUNT + trigger] = to;

export function stateOf(item: Item): State {
  return item.shape & Shape.STATE_MASK;
}

/** True if the item's extent has been written, and holds its value. */
export function isOnFlash(item: Item): boolean {
  return item.isTiered && stateOf(item) >= State.COOLED;
}

export function advance(item: Item, trigger: Trigger): void {
  const next = NEXT[stateOf(item) * Trigger.COUNT + trigger];
  if (next === ILLEGAL) bug(`trigger ${trigger} in state ${stateOf(item)}`);
  item.shape = (item.shape & ~Shape.STATE_MASK) | next;
}
