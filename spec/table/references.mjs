/** Exact eviction policies to compare with. `request` returns true on a hit. */

/** Entries in order of arrival, with their total size. */
class Queue {
  bytes = 0;
  #entries = new Map();
  /** Starting afresh each time would step over every deleted entry again. */
  #oldestFirst = this.#entries.values();

  get(id) {
    return this.#entries.get(id);
  }

  push(entry) {
    this.#entries.set(entry.id, entry);
    this.bytes += entry.bytes;
  }

  take(id) {
    const entry = this.#entries.get(id);
    if (this.#entries.delete(id)) this.bytes -= entry.bytes;
    return entry;
  }

  shift() {
    return this.take(this.#oldestFirst.next().value.id);
  }
}

export class Lru {
  #queue = new Queue();

  constructor(limitBytes) {
    this.limitBytes = limitBytes;
  }

  request(id, bytes) {
    const entry = this.#queue.take(id);
    this.#queue.push(entry ?? { id, bytes });
    while (this.#queue.bytes > this.limitBytes) this.#queue.shift();
    return entry !== undefined;
  }
}

/** S3-FIFO (Yang and others, SOSP 2023), with a small queue of a tenth that one hit gets out of. */
export class S3Fifo {
  #small = new Queue();
  #main = new Queue();
  #ghosts = new Queue();

  constructor(limitBytes) {
    this.limitBytes = limitBytes;
  }

  request(id, bytes) {
    const entry = this.#small.get(id) ?? this.#main.get(id);
    if (entry !== undefined) {
      entry.hits = Math.min(3, entry.hits + 1);
      return true;
    }
    const queue = this.#ghosts.take(id) ? this.#main : this.#small;
    while (this.#small.bytes + this.#main.bytes + bytes > this.limitBytes) this.#step();
    queue.push({ id, bytes, hits: 0 });
    return false;
  }

  #step() {
    if (this.#small.bytes < this.limitBytes / 10 && this.#main.bytes > 0) {
      const entry = this.#main.shift();
      if (entry.hits-- > 0) this.#main.push(entry);
      return;
    }
    const entry = this.#small.shift();
    (entry.hits > 0 ? this.#main : this.#ghosts).push(entry);
    entry.hits = 0;
    while (this.#ghosts.bytes > 0.9 * this.limitBytes) this.#ghosts.shift();
  }
}
