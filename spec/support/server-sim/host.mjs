import { RunningTimeLimit } from "../../../dist/io/running-time.js";

const EPOCH_MS = Date.UTC(2030, 0, 1);
const STARVED_MAX_MS = 400;

/** The machine under the server. It keeps the time, and now and then does not let the server run. */
export class Host {
  /** No worker runs before this. */
  pausedUntilMs = 0;
  /** The sum of all pauses and starvations: delays for which the server is not to blame. */
  excusedMs = 0;
  pauseCount = 0;
  /** How far the server's clock has jumped ahead of the clients'. */
  #frozenMs = 0;
  /** What pauses have added to the agenda's time, less what the server may count of them. */
  #notRunMs = 0;

  /** `plan` has `pauseEveryMs` and `starvationRate`, which is per turn. Either may be 0. */
  constructor(plan, agenda, random, trace) {
    Object.assign(this, { plan, agenda, random, trace });
    if (plan.pauseEveryMs > 0) this.#planPause();
  }

  /** What the server's clock says. */
  get unixMs() {
    return EPOCH_MS + this.#frozenMs + this.agenda.nowMs;
  }

  /** Advances at least as fast as the server's own running time. Not for use within a pause. */
  get runningMs() {
    return this.agenda.nowMs - this.#notRunMs;
  }

  /** The agenda's time, less the delays that are not the server's. */
  get accountableMs() {
    return Math.max(this.agenda.nowMs, this.pausedUntilMs) - this.excusedMs;
  }

  /** How long a thread that has been woken waits for a core. */
  drawDelayMs() {
    const { random } = this;
    if (!random.chance(this.plan.starvationRate)) return 0.005 + 0.05 * random.fraction();
    const starvedMs = random.scaled(1, STARVED_MAX_MS);
    this.excusedMs += starvedMs;
    return starvedMs;
  }

  #planPause() {
    const { agenda, random } = this;
    const waitMs = this.pausedUntilMs - agenda.nowMs;
    agenda.after(Math.max(0, waitMs) + random.scaled(20, 4 * this.plan.pauseEveryMs), () => {
      this.#pause(random.scaled(1000, 30_000));
      this.#planPause();
    });
  }

  /** Either the process stops while its clients and disk go on, or the whole machine does. */
  #pause(pauseMs) {
    this.pauseCount++;
    this.#notRunMs -= RunningTimeLimit.GAP_MAX_MS;
    if (this.random.chance(0.5)) {
      this.trace.note(`the machine is frozen for ${pauseMs} ms`);
      this.#frozenMs += pauseMs;
    } else {
      this.trace.note(`the server is stopped for ${pauseMs} ms`);
      this.pausedUntilMs = this.agenda.nowMs + pauseMs;
      this.excusedMs += pauseMs;
      this.#notRunMs += pauseMs;
    }
  }
}
