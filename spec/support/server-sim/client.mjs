import assert from "node:assert/strict";
import { Actor } from "./agenda.mjs";
import { Flow } from "./flow.mjs";
import { writePattern } from "./pattern.mjs";
import { Pipe } from "./pipe.mjs";
import { ReplyChecker } from "./reply-checker.mjs";
import { Script } from "./script.mjs";

/** One connection, from the client's end. It behaves by its habits: see `HABITS` in cast.mjs. */
export class Client extends Actor {
  /** The server's end, once a worker has opened it. */
  socket = undefined;
  hasReset = false;
  isGone = false;
  /** True if the server closed it for stalling. */
  wasCutOff = false;
  /** The request that is being written, and how much of it has been. */
  #sending = undefined;
  #sentBytes = 0;
  #burstLeft = 0;
  #thinksUntilMs = 0;

  constructor(name, habits, world) {
    super();
    this.name = name;
    this.habits = habits;
    this.world = world;
    this.up = new Pipe(habits.bufferBytes);
    this.down = new Pipe(habits.bufferBytes);
    this.writing = new Flow(habits.writing, world);
    this.reading = new Flow(habits.reading, world);
    this.script = new Script(this, world);
    this.checker = new ReplyChecker(this, habits.dialect, world);
    this.#burstLeft = habits.burstCount;
    world.agenda.after(habits.startMs, () => {
      world.listener.connect(this);
      this.#wake();
    });
  }

  /** True if it will never move again by itself. */
  get isStuck() {
    return this.writing.resumesAtMs === Infinity || this.reading.resumesAtMs === Infinity;
  }

  toString() {
    return this.name;
  }

  describe() {
    const { checker, up, down } = this;
    return (
      `${this} (${this.habits.dialect.name}) awaits ${checker.count} replies, first to ` +
      `${checker.first}; it has written ${this.writing.movedBytes} B and read ` +
      `${this.reading.movedBytes} B; the kernel has ${up.queuedBytes} B in, ${down.queuedBytes} B out`
    );
  }

  onRoom() {
    if (this.#sending !== undefined) this.#wake();
  }

  onOutput() {
    this.#wake();
  }

  onServerClosing() {
    this.world.rules.checkClose(this);
  }

  /** Sends no more than the line that it is on, and no longer dawdles. */
  wrapUp() {
    if (this.habits.requestCount === Infinity) this.script.leftCount = 1;
    this.writing.hurry();
    this.reading.hurry();
  }

  /** Leaves at once, whatever it was doing. */
  reset() {
    if (this.isGone) return;
    this.hasReset = true;
    this.#leave();
    this.socket?.poll();
  }

  run() {
    if (this.isGone) return;
    const { down, reading, writing } = this;
    this.#read();
    if (down.isEnded && down.queuedBytes === 0) return this.#onEnd();
    if (!down.isEnded && !this.up.isEnded) this.#write();
    if (reading.movedBytes + writing.movedBytes >= this.habits.vanishAtBytes) return this.#vanish();
    this.socket?.poll();
    if (down.queuedBytes > 0) this.#wakeAt(reading.resumesAtMs);
  }

  #wake() {
    if (this.dueMs > this.world.agenda.nowMs + this.habits.latencyMs) this.#wakeAt(0);
  }

  #wakeAt(dueMs) {
    const { agenda } = this.world;
    agenda.wakeBy(this, Math.max(dueMs, agenda.nowMs + this.habits.latencyMs));
  }

  #read() {
    const { down } = this;
    const bytes = Math.min(down.queuedBytes, this.reading.allowedBytes);
    if (bytes === 0) return;
    down.takenAt += bytes;
    this.#onMoved(this.reading, bytes, "reading");
    this.checker.check(down);
  }

  #write() {
    const { up, writing } = this;
    const allowedBytes = Math.min(up.roomBytes, writing.allowedBytes);
    let leftBytes = allowedBytes;
    up.prepare();
    while (this.#hasRequest() && leftBytes > 0) leftBytes -= this.#writeRequest(leftBytes);
    if (leftBytes < allowedBytes) this.#onMoved(writing, allowedBytes - leftBytes, "writing");
    if (this.#sending !== undefined) {
      if (up.roomBytes > 0) this.#wakeAt(writing.resumesAtMs);
    } else if (this.script.leftCount <= 0 && !this.script.isAmidLine) {
      up.isEnded = this.habits.endsEarly || this.checker.count === 0;
    }
  }

  #hasRequest() {
    if (this.#sending !== undefined) return true;
    const { script, checker, habits, world } = this;
    if (!script.isAmidLine) {
      if (script.leftCount <= 0 || checker.count >= habits.depth) return false;
      if (world.agenda.nowMs < this.#thinksUntilMs) {
        this.#wakeAt(this.#thinksUntilMs);
        return false;
      }
      if (--this.#burstLeft === 0) {
        this.#burstLeft = habits.burstCount;
        this.#thinksUntilMs = world.agenda.nowMs + 2 * habits.thinkMs * world.random.fraction();
      }
    }
    const request = (this.#sending = script.next(checker.count + 1 >= habits.depth));
    request.sentAtMs = world.host.accountableMs;
    checker.expect(request);
    this.#sentBytes = 0;
    return true;
  }

  /** Returns how many bytes it wrote: some of the request's head, its value or its tail. */
  #writeRequest(maxBytes) {
    const { head, valueBytes, valueOffset, tail, write } = this.#sending;
    const valueAt = this.#sentBytes - head.length;
    let bytes;
    if (valueAt < 0) bytes = this.#writeText(head, this.#sentBytes, maxBytes);
    else if (valueAt >= valueBytes) bytes = this.#writeText(tail, valueAt - valueBytes, maxBytes);
    else {
      bytes = Math.min(maxBytes, valueBytes - valueAt);
      writePattern(this.up, write.version, valueOffset + valueAt, bytes);
    }
    this.#sentBytes += bytes;
    if (this.#sentBytes === head.length + valueBytes + tail.length) this.#sending = undefined;
    return bytes;
  }

  #writeText(text, from, maxBytes) {
    const { up } = this;
    const { bytes } = up.block;
    const count = Math.min(maxBytes, text.length - from);
    for (let at = 0; at < count; at++) bytes[up.end + at] = text.charCodeAt(from + at);
    up.end += count;
    return count;
  }

  #onMoved(flow, bytes, what) {
    const { world } = this;
    if (!this.habits.isTimed) world.rules.noteProgress();
    if (flow.onMoved(bytes)) world.trace.note(`${this} stops ${what} for ${flow.stallMs} ms`);
  }

  #vanish() {
    this.world.trace.note(`${this} vanishes`);
    this.reset();
  }

  #onEnd() {
    if (!this.wasCutOff && this.checker.count > 0) {
      assert.fail(`the server hung up with replies owed: ${this.describe()}`);
    }
    this.#leave();
  }

  #leave() {
    this.isGone = true;
    this.world.rules.noteProgress();
  }
}
