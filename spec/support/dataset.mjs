import { bytes } from "./binary.mjs";
import { valueOf } from "./values.mjs";

const BATCH_BYTES = 1024 * 1024;
const BATCH_ITEMS = 1000;

/** A numbered run of items, to store in bulk and to check byte for byte. */
export class Dataset {
  /** `size` is in bytes, or a list of sizes that the items take in turn. */
  constructor(prefix, count, size, version = 0) {
    Object.assign(this, { prefix, count, version, sizes: [size].flat() });
    this.indexes = Array.from({ length: count }, (_, index) => index);
  }

  /** As many items as make up `totalBytes` of values. */
  static ofBytes(prefix, totalBytes, size) {
    const sizes = [size].flat();
    const meanBytes = sizes.reduce((sum, each) => sum + each) / sizes.length;
    return new Dataset(prefix, Math.floor(totalBytes / meanBytes), sizes);
  }

  atVersion(version) {
    return Object.assign(new Dataset(this.prefix, 0, this.sizes), this, { version });
  }

  /** The items whose index passes the test. */
  where(test) {
    const indexes = this.indexes.filter(test);
    return Object.assign(this.atVersion(this.version), { indexes, count: indexes.length });
  }

  key(index) {
    return `${this.prefix}:${index}`;
  }

  value(index) {
    return valueOf(this.key(index), this.version, this.#sizeOf(index));
  }

  /** Stores at full speed, and throws if any item is refused. */
  store(client, { exptime = 0 } = {}) {
    return this.#quietly(client, (index) => {
      const line = `ms ${this.key(index)} ${this.#sizeOf(index)} T${exptime} q\r\n`;
      return [line, this.value(index), "\r\n"];
    });
  }

  /** Throws if any item is not there. */
  delete(client) {
    return this.#quietly(client, (index) => [`md ${this.key(index)} q\r\n`]);
  }

  /** Reads every item and gives the number of misses. A wrong byte or order throws. */
  async misses(client) {
    let hits = 0;
    for (const batch of this.#batches()) {
      const keys = batch.map((index) => this.key(index));
      client.send(`get ${keys.join(" ")}\r\n`);
      for (let item, at = -1; (item = await client.item()); hits++) {
        at = keys.indexOf(item.key, at + 1);
        if (at < 0) throw new Error(`${item.key} came out of turn`);
        if (item.value.equals(this.value(batch[at]))) continue;
        const start = JSON.stringify(item.value.toString("latin1", 0, 40));
        throw new Error(`Wrong value for ${item.key}, version ${this.version}: ${start}`);
      }
    }
    return this.count - hits;
  }

  #sizeOf(index) {
    return this.sizes[index % this.sizes.length];
  }

  *#batches() {
    let batch = [];
    let batchBytes = 0;
    for (const index of this.indexes) {
      batch.push(index);
      batchBytes += this.#sizeOf(index);
      if (batchBytes < BATCH_BYTES && batch.length < BATCH_ITEMS) continue;
      yield batch;
      batch = [];
      batchBytes = 0;
    }
    if (batch.length > 0) yield batch;
  }

  /** Keeps one batch ahead of the replies, so that the server always has input. */
  async #quietly(client, partsOf) {
    const expectSilence = async () => {
      const replies = await client.readThrough("MN\r\n");
      if (replies !== "MN\r\n") throw new Error(`Refused: ${replies.slice(0, 200)}`);
    };
    client.send("mn\r\n");
    for (const batch of this.#batches()) {
      client.socket.write(bytes(...batch.flatMap(partsOf), "mn\r\n"));
      await expectSilence();
    }
    await expectSilence();
  }
}
