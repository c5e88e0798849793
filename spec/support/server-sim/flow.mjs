/**
 * Paces one direction of a client. A slow flow moves a portion, then leaves a gap. One that stalls
 * stops after so many bytes, for a time or for ever.
 */
export class Flow {
  movedBytes = 0;
  /** It moves nothing before this. */
  resumesAtMs = 0;
  /** In the host's running time. */
  #stalledAtMs = Infinity;

  constructor({ portionBytes = Infinity, gapMs = 0, stallAtBytes = Infinity, stallMs = 0 }, world) {
    this.portionBytes = portionBytes;
    this.gapMs = gapMs;
    this.stallAtBytes = stallAtBytes;
    this.stallMs = stallMs;
    this.world = world;
  }

  /** How much it may move now. */
  get allowedBytes() {
    if (this.world.agenda.nowMs < this.resumesAtMs) return 0;
    return Math.min(this.portionBytes, this.stallAtBytes - this.movedBytes);
  }

  /** How long the server has seen it stalled, or less than 0 if it is not. */
  get stalledForMs() {
    return this.world.host.runningMs - this.#stalledAtMs;
  }

  /** Returns true if that began a stall. */
  onMoved(bytes) {
    const { agenda, host } = this.world;
    this.movedBytes += bytes;
    this.#stalledAtMs = Infinity;
    if (this.movedBytes < this.stallAtBytes) {
      this.resumesAtMs = agenda.nowMs + this.gapMs;
      return false;
    }
    this.stallAtBytes = Infinity;
    this.resumesAtMs = agenda.nowMs + this.stallMs;
    this.#stalledAtMs = host.runningMs;
    return true;
  }

  /** It is slow no more. A stall still takes its course. */
  hurry() {
    this.portionBytes = Infinity;
    this.gapMs = 0;
  }
}
