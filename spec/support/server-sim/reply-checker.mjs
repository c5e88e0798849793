import assert from "node:assert/strict";
import { explainsMiss, findWrite, isPresent } from "./model.mjs";
import { matchesPattern } from "./pattern.mjs";
import { Op, Outcome } from "./request.mjs";

/** One client's unanswered requests, in order. It checks each reply against the model. */
export class ReplyChecker {
  first = undefined;
  count = 0;
  #last = undefined;
  /** While a value is being read: its write, how much of it has come, and what is to follow it. */
  #reading = undefined;
  #readBytes = 0;
  #trailer = "";

  constructor(client, dialect, world) {
    this.client = client;
    this.dialect = dialect;
    this.world = world;
  }

  expect(request) {
    if (this.count++ === 0) this.first = request;
    else this.#last.next = request;
    this.#last = request;
  }

  /** Uses as much as it can of what has been taken from the pipe. */
  check(pipe) {
    while (pipe.start < pipe.takenAt) {
      if (this.#reading !== undefined) this.#checkValue(pipe);
      else if (!this.dialect.parse(pipe, this)) return;
    }
  }

  /** The request that a reply answers. It also shows that those before it have taken effect. */
  due(reply) {
    this.passQuiet();
    if (this.count === 0) assert.fail(`${this.client} was sent ${JSON.stringify(reply)} unasked`);
    return this.first;
  }

  passQuiet() {
    while (this.count > 0 && this.first.isQuiet) this.#finish();
  }

  onOutcome(outcome) {
    const request = this.first;
    if (!isAllowed(request, outcome)) this.fail(`the reply is ${JSON.stringify(outcome)}`);
    this.#finish();
  }

  onValue(name, version, sizeBytes, trailer) {
    const request = this.first;
    if (request.op !== Op.GET || name !== request.key.name) this.fail(`the reply is for ${name}`);
    const write = findWrite(request, (it) => it.version === version && it.sizeBytes === sizeBytes);
    if (write === undefined) this.fail(`v${version} of ${sizeBytes} B is stale or wrong`);
    request.key.settle(write, ++this.world.model.tick);
    this.#reading = write;
    this.#readBytes = 0;
    this.#trailer = trailer;
    this.#finishIfRead();
  }

  fail(problem) {
    const { current, key } = this.first;
    const lost = key.lostAt < 0 ? "never evicted" : `evicted at tick ${key.lostAt}`;
    const history = `When it was sent the key could be ${current.join(", or ")}; ${lost}`;
    assert.fail(`${this.client}: ${this.first}: ${problem}. ${history}`);
  }

  #checkValue(pipe) {
    const { version, sizeBytes, digits } = this.#reading;
    const { bytes } = pipe.block;
    const { start } = pipe;
    const offset = this.#readBytes;
    let end = start + 1;
    let isRight;
    if (offset >= sizeBytes) {
      isRight = bytes[start] === this.#trailer.charCodeAt(offset - sizeBytes);
    } else if (digits !== undefined) {
      isRight = bytes[start] === digits.charCodeAt(offset);
    } else {
      end = Math.min(pipe.takenAt, start + sizeBytes - offset);
      isRight = matchesPattern(bytes, start, end, version, offset);
    }
    if (!isRight) this.fail(`v${version} of ${sizeBytes} B has wrong bytes after ${offset}`);
    this.#readBytes += end - start;
    pipe.start = end;
    this.#finishIfRead();
  }

  #finishIfRead() {
    if (this.#readBytes < this.#reading.sizeBytes + this.#trailer.length) return;
    this.#reading = undefined;
    this.#finish();
  }

  #finish() {
    const request = this.first;
    const { world } = this;
    this.first = request.next;
    this.count--;
    if (request.write !== undefined) request.key.settle(request.write, ++world.model.tick);
    if (request.op !== Op.END) world.operations++;
    if (this.client.habits.isTimed) world.rules.checkWait(request);
  }
}

function isAllowed(request, outcome) {
  const { op } = request;
  if (op === Op.END) return outcome === Outcome.DONE;
  if (op === Op.SET) return outcome === (request.isTooLarge ? Outcome.TOO_LARGE : Outcome.DONE);
  if (outcome === Outcome.MISSING) return findWrite(request, explainsMiss) !== undefined;
  if (op === Op.GET || findWrite(request, isPresent) === undefined) return false;
  return outcome === (op === Op.INCR ? request.write.digits : Outcome.DONE);
}
