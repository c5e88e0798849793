import type { Command } from "./command";
import type { Result } from "./result";

/** The answer to `Replies.askForRoom`. */
export const enum Grant {
  /** Memory is reserved for a value of the size that was asked for. */
  OWN,
  /** The reply may share a large value that is in RAM, but has no memory for one of its own. */
  SHARED,
  /** The client has left. Its commands are run, but no values are fetched for them. */
  GONE,
}

/** Where a shard's answers go. Neither method may call the shard. */
export interface Replies {
  /** Once for each command. Both are borrowed for the call. A value from flash is no item's. */
  send(command: Command, result: Result, isFromFlash: boolean): void;
  /**
   * The value is over the command's allowance. Returns true if there is room for it at once.
   * Otherwise the client's commands wait for `Shard.grant`.
   */
  askForRoom(command: Command, valueBytes: number, isShared: boolean): boolean;
}
