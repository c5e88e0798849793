/**
 * What a reply may say, judged only by what clients sent and saw. Clients race on shared keys, so
 * a key has a set of writes that may be current. A write leaves that set once another one, which
 * must have come after it, is known to have taken effect. Times are ticks, which order events.
 */

export const ABSENT = -1;

/** The state in which one command leaves a key. */
export class Write {
  /** The next write that was sent for the key. */
  next = undefined;
  /** When it was first known to have taken effect. */
  settledAt = Infinity;
  /** The digits of a counter. Any other value is its version's pattern. */
  digits = undefined;

  /** An append or an incr keeps the version of the set that it builds on, which is that set's tick. */
  constructor(client, sentAt, version, sizeBytes) {
    this.client = client;
    this.sentAt = sentAt;
    this.version = version;
    this.sizeBytes = sizeBytes;
  }

  /** Given that `other` has taken effect, whether this did so before it. */
  precedes(other) {
    if (this.settledAt < other.sentAt) return true;
    return this.client === other.client && this.sentAt < other.sentAt;
  }

  toString() {
    const state = this.sizeBytes === ABSENT ? "absent" : `v${this.version} of ${this.sizeBytes} B`;
    return `${state} (by ${this.client}, ticks ${this.sentAt} to ${this.settledAt})`;
  }
}

export class Key {
  newest = new Write("nobody", 0, 0, ABSENT);
  /** The writes that may be current, oldest first. Requests keep it, so it is never changed. */
  current = [this.newest];
  /** When the server last reported evicting it. */
  lostAt = -1;

  /** Its values are `minBytes` to `maxBytes` long. Only an owner may append to a key, or count. */
  constructor(name, minBytes, maxBytes, isCounter) {
    this.name = name;
    this.minBytes = minBytes;
    this.maxBytes = maxBytes;
    this.isCounter = isCounter;
    this.newest.settledAt = 0;
  }

  add(write) {
    this.newest = this.newest.next = write;
    this.current = [...this.current, write];
  }

  settle(write, tick) {
    if (write.settledAt < Infinity) return;
    write.settledAt = tick;
    this.current = this.current.filter((other) => !other.precedes(write));
  }
}

export class Model {
  tick = 0;
  /** By name. */
  keys = new Map();

  /** An eviction excuses the misses of every value that had been sent by then. */
  lose(name) {
    this.keys.get(name).lostAt = ++this.tick;
  }
}

/**
 * The first write that a request may have found, and that passes `test(write, request)`. The
 * request has the key's `current` and `newest` as they were when it was sent.
 */
export function findWrite(request, test) {
  const { client, current } = request;
  // A connection's commands on one key take effect in order, so its own last write is a floor.
  let floorAt = current.length - 1;
  while (floorAt >= 0 && current[floorAt].client !== client) floorAt--;
  for (let at = current.length - 1; at >= 0; at--) {
    const write = current[at];
    if (test(write, request) && (floorAt < 0 || !write.precedes(current[floorAt]))) return write;
  }
  for (let write = request.newest.next; write !== undefined; write = write.next) {
    if (write.client !== client && test(write, request)) return write;
  }
  return undefined;
}

export const isPresent = (write) => write.sizeBytes !== ABSENT;

export const explainsMiss = (write, { key }) => !isPresent(write) || key.lostAt > write.version;
