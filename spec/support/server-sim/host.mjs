import { RunningTimeLimit } from "../../../dist/io/running-time.js";

const EPOCH_MS = Date.UTC(2030, 0, 1);
const STARVED_MAX_MS = 400;
const ALL_THREADS = -1;

/**
 * The machine under the server. It keeps the time, and now and then starves a thread or pauses them
 * all. Those interruptions never overlap, so the time that they excuse never outruns the clock,
 * which would let every check of a wait pass.
 */
export class Host {
  pauseCount = 0;
  #interruptedThread = ALL_THREADS;
  #interruptedUntilMs = 0;
  /** The sum of all interruptions: delays for which the server is not to blame. */
  #excusedMs = 0;
  /** How far the server's clock has jumped ahead of the clients'. */
  #frozenMs = 0;
  /** What pauses have added to the agenda's time, less what the server may count of them. */
  #notRunMs = 0;

  /** A scenario's `host` has `pauseEveryMs` and `starveEveryMs`. Either is 0 for never. */
  constructor({ scenario, agenda, random, trace }) {
    Object.assign(this, { agenda, random, trace });
    const { pauseEveryMs, starveEveryMs } = scenario.host;
    this.#repeat(pauseEveryMs, () => this.#pause(random.scaled(1000, 30_000)));
    this.#repeat(starveEveryMs, () => {
      this.#interrupt(random.below(scenario.threads), random.scaled(1, STARVED_MAX_MS));
    });
  }

  /** What the server's clock says. */
  get unixMs() {
    return EPOCH_MS + this.#frozenMs + this.agenda.nowMs;
  }

  /** Advances at least as fast as the server's own running time. */
  get runningMs() {
    const isPaused = this.#interruptedThread === ALL_THREADS;
    const isAmid = isPaused && this.agenda.nowMs < this.#interruptedUntilMs;
    // A pause counts for a moment, which the server notices only when it is over.
    const nowMs = isAmid
      ? this.#interruptedUntilMs - RunningTimeLimit.GAP_MAX_MS
      : this.agenda.nowMs;
    return nowMs - this.#notRunMs;
  }

  /** The agenda's time, less the delays that are not the server's. */
  get accountableMs() {
    return Math.max(this.agenda.nowMs, this.#interruptedUntilMs) - this.#excusedMs;
  }

  /** The thread gets no core before this. */
  resumesAtMs(thread) {
    const isHit = this.#interruptedThread === ALL_THREADS || this.#interruptedThread === thread;
    return isHit ? this.#interruptedUntilMs : 0;
  }

  #repeat(everyMs, action) {
    if (everyMs === 0) return;
    const { agenda } = this;
    const leftMs = Math.max(0, this.#interruptedUntilMs - agenda.nowMs);
    agenda.after(leftMs + this.random.scaled(20, 4 * everyMs), () => {
      if (agenda.nowMs >= this.#interruptedUntilMs) action();
      this.#repeat(everyMs, action);
    });
  }

  #interrupt(thread, forMs) {
    this.#interruptedThread = thread;
    this.#interruptedUntilMs = this.agenda.nowMs + forMs;
    this.#excusedMs += forMs;
  }

  /** Either the process stops while its clients and disk go on, or the whole machine does. */
  #pause(pauseMs) {
    this.pauseCount++;
    if (this.random.chance(0.5)) {
      this.trace.note(`the machine is frozen for ${pauseMs} ms`);
      this.#frozenMs += pauseMs;
    } else {
      this.trace.note(`the server is stopped for ${pauseMs} ms`);
      this.#interrupt(ALL_THREADS, pauseMs);
      this.#notRunMs += pauseMs;
    }
    this.#notRunMs -= RunningTimeLimit.GAP_MAX_MS;
  }
}
