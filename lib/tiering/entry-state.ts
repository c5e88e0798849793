import { bug } from "../base/bug";
import { Counter } from "../base/stats";
import { type Item, Mark, Shape } from "../table/item";

/** Where a tiered item's value is. The order matters: see the functions at the end. */
export const enum State {
  /** A record that the tier has yet to be given, or has let go of. */
  UNTRACKED,
  /** In RAM only, and staying there until RAM is wanted: held back, or without its copy on flash. */
  KEPT,
  /** In RAM only, waiting for the log to take it. */
  QUEUED,
  /** As QUEUED, but nobody wants it in RAM, so it leaves as soon as it is written. */
  QUEUED_TO_LEAVE,
  /** In RAM, and being written. */
  STASHING,
  STASHING_TO_LEAVE,
  /** In both places, and the RAM counts as free. */
  COOLED,
  /** In both places, and the RAM counts as used. */
  WARM,
  /** On flash only. */
  OFFLOADED,
  COUNT,
}

export const enum Trigger {
  /** The value is to be written, and the log cannot take it yet. */
  QUEUE,
  /** The log has taken the value, and the item has its extent. */
  STASH,
  WRITTEN,
  WRITE_FAILED,
  /** A client is being given the value. */
  READ,
  /** The value has come from flash, to stay in RAM for a while. */
  UPLOAD,
  /** The cooler looked at the value and let it stay. Another read must earn that again. */
  REPRIEVE,
  /** The cooler came round again, with no read between. */
  IDLE,
  RAM_WANTED,
  /** Its region of flash is being emptied, and the value is to be written elsewhere. */
  REWRITE,
  /** The value in RAM is to be the only copy. */
  KEEP,
  /** An earlier run left the value on flash. */
  ADOPT,
  /** Its key leaves RAM for the cold index, and keeps its record on flash. */
  DEMOTE,
  /** Its key comes back from there. */
  REINSTATE,
  /** Deleted, expired, evicted, unreadable, or replaced by a new record. */
  REMOVE,
  COUNT,
}

/** What a move does besides changing the state. */
interface Effects {
  sets?: number;
  clears?: number;
  counts?: Counter;
}

const READ: Effects = { sets: Mark.READ_SINCE_STASH, clears: Mark.REPRIEVED };
const WRITTEN: Effects = { counts: Counter.tiered_total_stashes };
const REWRITTEN: Effects = { clears: Mark.TIER_MASK, counts: Counter.tiered_total_defrags };
const DELETED: Effects = { counts: Counter.tiered_total_deletes };
/** The write goes on. At its end no item owns its extent, so the log frees that. */
const CANCELLED: Effects = { counts: Counter.tiered_total_cancels };
/** An upload starts as if reprieved, so that one read earns less time in RAM than two. */
const UPLOADED: Effects = { sets: Mark.REPRIEVED, counts: Counter.tiered_total_uploads };

const DEMOTED: Effects = { counts: Counter.tiered_total_demotions };
const REINSTATED: Effects = { counts: Counter.tiered_total_reinstatements };

/** Every legal move. */
const MOVES: readonly (readonly [State, Trigger, State, Effects?])[] = [
  [State.UNTRACKED, Trigger.QUEUE, State.QUEUED],
  [State.UNTRACKED, Trigger.STASH, State.STASHING],
  [State.UNTRACKED, Trigger.KEEP, State.KEPT],
  [State.UNTRACKED, Trigger.ADOPT, State.OFFLOADED],
  [State.UNTRACKED, Trigger.REINSTATE, State.OFFLOADED, REINSTATED],
  // The command that stores a value may also return it, before the tier is given the item.
  [State.UNTRACKED, Trigger.READ, State.UNTRACKED],

  [State.KEPT, Trigger.READ, State.KEPT, READ],
  [State.KEPT, Trigger.REPRIEVE, State.KEPT, { clears: Mark.READ_SINCE_STASH }],
  [State.KEPT, Trigger.QUEUE, State.QUEUED],
  [State.KEPT, Trigger.RAM_WANTED, State.QUEUED_TO_LEAVE],
  [State.KEPT, Trigger.REMOVE, State.UNTRACKED],

  [State.QUEUED, Trigger.STASH, State.STASHING],
  [State.QUEUED, Trigger.READ, State.QUEUED, READ],
  [State.QUEUED, Trigger.KEEP, State.KEPT, { clears: Mark.READ_SINCE_STASH }],
  [State.QUEUED, Trigger.REMOVE, State.UNTRACKED],

  [State.QUEUED_TO_LEAVE, Trigger.STASH, State.STASHING_TO_LEAVE],
  [State.QUEUED_TO_LEAVE, Trigger.READ, State.QUEUED, READ],
  [State.QUEUED_TO_LEAVE, Trigger.KEEP, State.KEPT, { clears: Mark.READ_SINCE_STASH }],
  [State.QUEUED_TO_LEAVE, Trigger.REMOVE, State.UNTRACKED],

  [State.STASHING, Trigger.WRITTEN, State.COOLED, WRITTEN],
  [State.STASHING, Trigger.WRITE_FAILED, State.KEPT],
  [State.STASHING, Trigger.READ, State.STASHING, READ],
  [State.STASHING, Trigger.REMOVE, State.UNTRACKED, CANCELLED],

  [State.STASHING_TO_LEAVE, Trigger.WRITTEN, State.OFFLOADED, WRITTEN],
  [State.STASHING_TO_LEAVE, Trigger.WRITE_FAILED, State.KEPT],
  [State.STASHING_TO_LEAVE, Trigger.READ, State.STASHING, READ],
  [State.STASHING_TO_LEAVE, Trigger.REMOVE, State.UNTRACKED, CANCELLED],

  [State.COOLED, Trigger.READ, State.WARM, { ...READ, counts: Counter.tiered_ram_cool_hits }],
  [State.COOLED, Trigger.RAM_WANTED, State.OFFLOADED],
  [State.COOLED, Trigger.REWRITE, State.QUEUED, REWRITTEN],
  [State.COOLED, Trigger.KEEP, State.KEPT, { clears: Mark.TIER_MASK }],
  [State.COOLED, Trigger.REMOVE, State.UNTRACKED, DELETED],

  [State.WARM, Trigger.READ, State.WARM, READ],
  [State.WARM, Trigger.REPRIEVE, State.WARM, { sets: Mark.REPRIEVED }],
  [State.WARM, Trigger.IDLE, State.COOLED, { clears: Mark.REPRIEVED }],
  [State.WARM, Trigger.REWRITE, State.QUEUED, REWRITTEN],
  [State.WARM, Trigger.KEEP, State.KEPT, { clears: Mark.TIER_MASK }],
  [State.WARM, Trigger.REMOVE, State.UNTRACKED, DELETED],

  [State.OFFLOADED, Trigger.READ, State.OFFLOADED, READ],
  [State.OFFLOADED, Trigger.UPLOAD, State.WARM, UPLOADED],
  [State.OFFLOADED, Trigger.REWRITE, State.QUEUED_TO_LEAVE, REWRITTEN],
  [State.OFFLOADED, Trigger.DEMOTE, State.UNTRACKED, DEMOTED],
  [State.OFFLOADED, Trigger.REMOVE, State.UNTRACKED, DELETED],
];

/** A row of the table, packed into one integer for the hot path. Each field is a byte. */
const enum Move {
  STATE_SHIFT = 0,
  SETS_SHIFT = 8,
  CLEARS_SHIFT = 16,
  COUNTER_SHIFT = 24,
  FIELD_MASK = 0xff,
  /** No move counts a get, so that counter's number can stand for none. */
  NO_COUNTER = Counter.cmd_get,
}

const ILLEGAL = -1;
const PACKED = new Int32Array(State.COUNT * Trigger.COUNT).fill(ILLEGAL);
for (const [from, trigger, to, { sets = 0, clears = 0, counts = Move.NO_COUNTER } = {}] of MOVES) {
  PACKED[from * Trigger.COUNT + trigger] =
    (to << Move.STATE_SHIFT) |
    (sets << Move.SETS_SHIFT) |
    ((trigger === Trigger.STASH ? clears | Mark.DIRTY : clears) << Move.CLEARS_SHIFT) |
    (counts << Move.COUNTER_SHIFT);
}

export function moveFor(from: State, trigger: Trigger): number {
  const move = PACKED[from * Trigger.COUNT + trigger];
  return move === ILLEGAL ? bug(`trigger ${trigger} in state ${from}`) : move;
}

export function stateAfter(move: number): State {
  return (move >> Move.STATE_SHIFT) & Move.FIELD_MASK;
}

export function marksAfter(move: number, marks: number): number {
  const clears = (move >> Move.CLEARS_SHIFT) & Move.FIELD_MASK;
  return (marks & ~clears) | ((move >> Move.SETS_SHIFT) & Move.FIELD_MASK);
}

export function countMove(move: number, counters: Float64Array): void {
  const counter: Move = move >>> Move.COUNTER_SHIFT;
  if (counter !== Move.NO_COUNTER) counters[counter]++;
}

/** An item that is not tiered is always UNTRACKED. */
export function stateOf(item: Item): State {
  return item.shape & Shape.STATE_MASK;
}

/** True if the item's extent has been written, and has its value. */
export function isOnFlash(item: Item): boolean {
  return stateOf(item) >= State.COOLED;
}

/** Whether the record at this extent is the item's present value. The key alone cannot say so. */
export function isOnFlashAt(item: Item, extent: number): boolean {
  return isOnFlash(item) && item.extent === extent;
}

/** The extent is the stash's version: no other stash can have it until this one has ended. */
export function isStashingAt(item: Item, extent: number): boolean {
  const state = stateOf(item);
  return (state === State.STASHING || state === State.STASHING_TO_LEAVE) && item.extent === extent;
}
