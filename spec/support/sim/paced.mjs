/** Steady load for a Script, over a disk of a chosen speed. */
import { get, set } from "./script.mjs";
import { Status } from "../../../dist/shard/result.js";

/** Runs a turn for each millisecond, in which the disk does what its speed allows, in order. */
export class Paced {
  /** The longest that a request has waited for its reply. */
  waitMaxMs = 0;
  #creditBytes = 0;

  constructor(script, writeBytesPerSecond = Infinity) {
    Object.assign(this, { script, writeBytesPerSecond });
    const { rig } = script;
    rig.onReply = (request) => {
      if (request.sentAtMs === undefined) return;
      this.waitMaxMs = Math.max(this.waitMaxMs, rig.clock.nowMs - request.sentAtMs);
      request.onAnswer?.();
    };
  }

  /** `requestsAt(ms)` gives the requests of that turn. */
  run(durationMs, requestsAt, stepMs = 1) {
    const { script } = this;
    const { clock } = script.rig;
    for (let ms = 0; ms < durationMs; ms += stepMs) {
      script.turn(() => {
        this.#answer(stepMs);
        for (const request of requestsAt(ms)) {
          request.sentAtMs = clock.nowMs;
          script.rig.submit(request);
        }
      }, clock.nowMs + stepMs);
    }
  }

  /** Asks for `count` keys, and stores each that is missed. Gives the misses and the bytes written. */
  lookAside(count, keyAt, valueBytes, perTurn = 8) {
    const { script } = this;
    const writtenBefore = script.stats.tiered_bytes_written;
    const refills = [];
    let [asked, misses] = [0, 0];
    const nextGet = () => {
      const request = get(keyAt(asked++));
      request.onAnswer = () => {
        if (request.status === Status.OK) return;
        misses++;
        refills.push(set(request.key, request.key, valueBytes));
      };
      return request;
    };
    this.run(count / perTurn, () => [
      ...refills.splice(0),
      ...Array.from({ length: perTurn }, nextGet),
    ]);
    script.settle();
    return { misses, writtenBytes: script.stats.tiered_bytes_written - writtenBefore };
  }

  #answer(stepMs) {
    const { disk } = this.script;
    const hasWrites = this.script.writes.length > 0;
    this.#creditBytes = hasWrites
      ? this.#creditBytes + (this.writeBytesPerSecond * stepMs) / 1000
      : 0;
    let isBlocked = false;
    for (const request of [...disk.pending]) {
      if (request.kind === "write") {
        isBlocked ||= request.bytes > this.#creditBytes;
        if (isBlocked) continue;
        this.#creditBytes -= request.bytes;
      }
      disk.complete(request);
    }
  }
}
