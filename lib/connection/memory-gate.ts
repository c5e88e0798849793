import type { BufferPool } from "../memory/buffer-pool";
import type { MemoryBudget } from "../memory/memory-budget";
import { type Intake, Phase } from "./intake";

/** Every command but a get of many keys is shorter than this, without a large value. */
const LONG_INPUT_BYTES = 32 * 1024;
/** While a worker's buffers hold less than this, any number of long lines may arrive at once. */
const PLENTY_BYTES = 8 * 2 ** 20;
/** One value of up to this size may always arrive, so that stalled readers stop no writer. */
const FAVOURED_VALUE_BYTES = 2 ** 20;

export interface Waiter {
  readonly intake: Intake;
  /** The gate is done with it: it may go on, or has ended. */
  onAdmitted(): void;
}

/**
 * Serves the newest and the oldest in turn. So nobody waits for ever, and a crowd of clients that
 * will stall once admitted does not stand between a newcomer and its memory.
 */
class WaitingLine {
  private readonly waiters: Waiter[] = [];
  private isNewestNext = false;

  constructor(private readonly tryAdmit: (intake: Intake) => boolean) {}

  get isEmpty(): boolean {
    return this.waiters.length === 0;
  }

  /** Returns true if it may go on at once. */
  enter(waiter: Waiter): boolean {
    if (this.isEmpty && this.tryAdmit(waiter.intake)) return true;
    this.waiters.push(waiter);
    return false;
  }

  admitSome(): void {
    const { waiters } = this;
    while (waiters.length > 0) {
      const index = this.isNewestNext ? waiters.length - 1 : 0;
      const waiter = waiters[index];
      if (waiter.intake.phase !== Phase.ENDED) {
        if (!this.tryAdmit(waiter.intake)) return;
        this.isNewestNext = !this.isNewestNext;
      }
      waiters.splice(index, 1);
      waiter.onAdmitted();
    }
  }
}

/** Holds back the two kinds of input that take much memory: large values, and long get lines. */
export class MemoryGate {
  private readonly values = new WaitingLine((intake) => this.tryValue(intake));
  private readonly lines = new WaitingLine((intake) => this.tryLine(intake));
  /** The one long line that may grow however little memory there is, so that one always ends. */
  private favouredLine: Intake | undefined = undefined;
  private favouredValue: Intake | undefined = undefined;

  constructor(
    private readonly budget: MemoryBudget,
    private readonly pool: BufferPool,
  ) {}

  get hasWaiters(): boolean {
    return !this.values.isEmpty || !this.lines.isEmpty;
  }

  /** For a waiter in phase AWAITING_MEMORY, which ends if this returns true. */
  admitsValue(waiter: Waiter): boolean {
    return this.values.enter(waiter);
  }

  /** Whether the waiter may receive once more. */
  admitsInput(waiter: Waiter): boolean {
    const { intake } = waiter;
    return !isLong(intake) || intake === this.favouredLine || this.lines.enter(waiter);
  }

  admitWaiters(): void {
    this.values.admitSome();
    this.lines.admitSome();
  }

  private tryValue(intake: Intake): boolean {
    const sizeBytes = intake.largeValue?.sizeBytes ?? 0;
    if (!this.budget.admitsLarge(sizeBytes)) {
      if (sizeBytes > FAVOURED_VALUE_BYTES || this.favouredValue?.mayHoldValue) return false;
      this.favouredValue = intake;
    }
    intake.startGathering();
    return true;
  }

  private tryLine(intake: Intake): boolean {
    if (this.favouredLine === undefined || !isLong(this.favouredLine)) this.favouredLine = intake;
    return this.favouredLine === intake || this.pool.lentBytes < PLENTY_BYTES;
  }
}

function isLong(intake: Intake): boolean {
  return intake.backlog.sizeBytes >= LONG_INPUT_BYTES;
}
