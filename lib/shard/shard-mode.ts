/** How much a shard may do just now. From FROZEN on, each mode allows less than the one before. */
export const enum Mode {
  SERVING,
  /** The shards are agreeing on a snapshot's moment, so connections leave their input undecoded. */
  PAUSED,
  /** A snapshot's file is behind. Whatever would change the table, and can wait, waits. */
  FROZEN,
  /** Frozen for good, while the last reads of flash end. They may still move values. */
  STOPPING,
  /** The state is being saved slot for slot, so not even background work runs. */
  HALTED,
}

/** A shard's mode, and the only ways in which it changes. A shard that is stopping never serves again. */
export class ShardMode {
  private mode = Mode.SERVING;

  get takesInput(): boolean {
    return this.mode !== Mode.PAUSED;
  }

  get allowsChanges(): boolean {
    return this.mode < Mode.FROZEN;
  }

  get allowsBackgroundWork(): boolean {
    return this.mode !== Mode.HALTED;
  }

  pause(): void {
    if (this.mode < Mode.STOPPING) this.mode = Mode.PAUSED;
  }

  resume(): void {
    if (this.mode === Mode.PAUSED) this.mode = Mode.SERVING;
  }

  /**
   * A snapshot reports this after everything that it writes. The report does not end a pause, or
   * commands would reach shards that have yet to take their moment. The next one freezes the shard.
   */
  setSnapshotBehind(isBehind: boolean): void {
    if (this.mode !== Mode.SERVING && this.mode !== Mode.FROZEN) return;
    this.mode = isBehind ? Mode.FROZEN : Mode.SERVING;
  }

  stop(): void {
    if (this.mode < Mode.STOPPING) this.mode = Mode.STOPPING;
  }

  halt(): void {
    this.mode = Mode.HALTED;
  }
}
