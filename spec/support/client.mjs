import { once } from "node:events";
import net from "node:net";
import tls from "node:tls";
import { bodyBytesOf, bytes, HEADER_BYTES, packet, parseReply } from "./binary.mjs";
import { PATIENCE_MS } from "./until.mjs";

/**
 * A client that sends exactly the bytes it is given. Strings are latin1, a character to a byte;
 * values come back as Buffers. One read may be waiting at a time.
 */
export class Client {
  closed = false;
  /** Received and not yet read: `#head`, and then `#later`. */
  #head = Buffer.alloc(0);
  #later = [];
  #unreadBytes = 0;
  #wake;

  static async connect({ tls: tlsOptions, ...target }) {
    const socket = tlsOptions ? tls.connect({ ...target, ...tlsOptions }) : net.connect(target);
    const client = new Client(socket.setNoDelay(true));
    await once(socket, tlsOptions ? "secureConnect" : "connect");
    return client;
  }

  /** `socket.pause()` makes it a stalled reader. */
  constructor(socket) {
    this.socket = socket;
    socket.on("data", (chunk) => {
      this.#later.push(chunk);
      this.#unreadBytes += chunk.length;
      this.#wake?.();
    });
    socket.on("error", (error) => (this.error = error));
    socket.on("close", () => {
      this.closed = true;
      this.#wake?.();
    });
  }

  send(...parts) {
    this.socket.write(bytes(...parts));
    return this;
  }

  close() {
    this.socket.destroy();
  }

  async read(lengthBytes) {
    while (this.#unreadBytes < lengthBytes) await this.#more();
    if (this.#head.length < lengthBytes) this.#gather();
    const result = this.#head.subarray(0, lengthBytes);
    this.#head = this.#head.subarray(lengthBytes);
    this.#unreadBytes -= lengthBytes;
    return result;
  }

  /** Everything up to and including `terminator`. */
  async readThrough(terminator) {
    for (let from = 0; ; this.#gather()) {
      const at = this.#head.indexOf(terminator, from, "latin1");
      if (at >= 0) return (await this.read(at + terminator.length)).toString("latin1");
      from = Math.max(0, this.#head.length - terminator.length);
      if (this.#later.length === 0) await this.#more();
    }
  }

  /** One line, without its CRLF. */
  async line() {
    return (await this.readThrough("\r\n")).slice(0, -2);
  }

  /** Waits for the server to close the connection, and gives all that was still unread. */
  async rest() {
    while (!this.closed) await this.#more();
    return (await this.read(this.#unreadBytes)).toString("latin1");
  }

  /** Sends one line, adding the CRLF, and gives the first line of the reply. */
  command(line) {
    return this.send(line, "\r\n").line();
  }

  /** All the replies to some text or meta commands, found by following them with `mn`. */
  async exchange(...parts) {
    return (await this.send(...parts, "mn\r\n").readThrough("MN\r\n")).slice(0, -4);
  }

  /** Gives the reply line. `verb` may be any storage command but cas. */
  set(key, value, { verb = "set", flags = 0, exptime = 0 } = {}) {
    return this.send(
      `${verb} ${key} ${flags} ${exptime} ${value.length}\r\n`,
      value,
      "\r\n",
    ).line();
  }

  /** The value, or undefined for a miss. */
  async get(key) {
    return (await this.send(`get ${key}\r\n`).items())[0]?.value;
  }

  /** The next `{ key, flags, cas, value }` of a reply to get, gets, gat or gats; none at END. */
  async item() {
    const line = await this.line();
    if (line === "END") return undefined;
    const [word, key, flags, length, cas] = line.split(" ");
    if (word !== "VALUE") throw new Error(`Expected VALUE or END, not ${JSON.stringify(line)}`);
    return { key, flags: Number(flags), cas, value: await this.#body(Number(length)) };
  }

  /** All the items of one such reply. */
  async items() {
    const items = [];
    for (let item; (item = await this.item());) items.push(item);
    return items;
  }

  /** Sends a meta command and gives `{ code, flags, value }`, with the flags by their letter. */
  async meta(line, body) {
    this.send(line, "\r\n", ...(body === undefined ? [] : [body, "\r\n"]));
    const [code, ...words] = (await this.line()).split(" ");
    const value = code === "VA" ? await this.#body(Number(words.shift())) : undefined;
    return { code, flags: Object.fromEntries(words.map((w) => [w[0], w.slice(1)])), value };
  }

  /** Sends one binary request (see binary.mjs) and gives the next reply. */
  binary(op, fields) {
    return this.send(packet(op, fields)).binaryReply();
  }

  async binaryReply() {
    const header = await this.read(HEADER_BYTES);
    return parseReply(header, await this.read(bodyBytesOf(header)));
  }

  /** The fields by name, with numbers as numbers. */
  async stats(group) {
    const stats = {};
    this.send(group ? `stats ${group}\r\n` : "stats\r\n");
    for (let line; (line = await this.line()) !== "END";) {
      const [, name, value] = /^STAT (\S+) (.*)$/.exec(line) ?? [];
      if (!name) throw new Error(`Expected STAT or END, not ${JSON.stringify(line)}`);
      stats[name] = /^-?\d+(\.\d+)?$/.test(value) ? Number(value) : value;
    }
    return stats;
  }

  async #body(lengthBytes) {
    const body = await this.read(lengthBytes + 2);
    if (body.toString("latin1", lengthBytes) !== "\r\n") throw new Error("No CRLF after a value");
    return body.subarray(0, lengthBytes);
  }

  #gather() {
    this.#head = Buffer.concat([this.#head, ...this.#later.splice(0)]);
  }

  async #more() {
    const failure = (what) => {
      this.#gather();
      const unread = JSON.stringify(this.#head.toString("latin1", 0, 300));
      return new Error(`The server ${what}, with ${this.#unreadBytes} bytes unread: ${unread}`);
    };
    if (this.closed) throw failure("closed the connection");
    let timer;
    const silent = await new Promise((resolve) => {
      this.#wake = resolve;
      timer = setTimeout(resolve, PATIENCE_MS, true);
    });
    clearTimeout(timer);
    if (silent) throw failure("fell silent");
  }
}
