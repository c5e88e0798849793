/** How a read or a write of flash ended. */
export const enum Outcome {
  OK,
  /** The disk reported an error, or moved too few bytes. */
  FAILED,
  /** A read gave back other bytes than were written. */
  DAMAGED,
  /** The disk was too slow, or was not asked because it is silent. What it stores may be sound. */
  UNANSWERED,
}

/** A read or a write, as its caller sees it. Neither method is called re-entrantly. */
export abstract class Transfer {
  partsLeft = 0;
  outcome = Outcome.OK;
  isFinished = false;

  /** Called once, with `outcome` set: when all of it is done, or when it is given up on. */
  abstract onFinished(): void;
  /** Called after that, once the kernel has let go of the memory. */
  abstract onReleased(): void;
}
