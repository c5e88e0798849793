/** Whatever acts in simulated time: a thread, a client, a disk request. It defines `run`. */
export class Actor {
  dueMs = Infinity;
  /** Its place in the agenda's heap, or -1. */
  heapAt = -1;
}

/** Simulated time, and the actors that wait for it, soonest first. */
export class Agenda {
  /** Since the start of the run. */
  nowMs = 0;
  #heap = [];

  /** Has the actor run at that time, unless it is due sooner already. */
  wakeBy(actor, dueMs) {
    if (dueMs >= actor.dueMs) return;
    actor.dueMs = dueMs;
    const heap = this.#heap;
    let at = actor.heapAt < 0 ? heap.length : actor.heapAt;
    while (at > 0 && heap[(at - 1) >> 1].dueMs > dueMs) {
      this.#put(heap[(at - 1) >> 1], at);
      at = (at - 1) >> 1;
    }
    this.#put(actor, at);
  }

  after(delayMs, action) {
    this.wakeBy(new Alarm(action), this.nowMs + delayMs);
  }

  /** Runs the soonest actor. There must be one. */
  step() {
    const heap = this.#heap;
    const actor = heap[0];
    const last = heap.pop();
    if (last !== actor) this.#sink(last);
    this.nowMs = Math.max(this.nowMs, actor.dueMs);
    actor.dueMs = Infinity;
    actor.heapAt = -1;
    actor.run();
  }

  #sink(actor) {
    const heap = this.#heap;
    let at = 0;
    for (let child = 1; child < heap.length; child = 2 * at + 1) {
      if (child + 1 < heap.length && heap[child + 1].dueMs < heap[child].dueMs) child++;
      if (heap[child].dueMs >= actor.dueMs) break;
      this.#put(heap[child], at);
      at = child;
    }
    this.#put(actor, at);
  }

  #put(actor, at) {
    this.#heap[at] = actor;
    actor.heapAt = at;
  }
}

class Alarm extends Actor {
  constructor(action) {
    super();
    this.run = action;
  }
}
