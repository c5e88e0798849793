import { once } from "node:events";
import { type NetConnectOpts, type Socket, connect } from "node:net";
import { type ConnectionOptions, connect as connectTls } from "node:tls";
import { causeOf } from "../../base/errno";
import { OperatorError } from "../../base/operator-error";

/** A server that holds a writer for the disk's sake answers long before this. */
const SILENCE_MAX_SECONDS = 60;
const LINE_MAX_BYTES = 8192;
/** Past this much unread input, the server waits for us. */
const BACKLOG_MAX_BYTES = 1024 * 1024;
const LINE_FEED = 0x0a;

/** The connection ended or fell silent. */
export class LinkLost extends OperatorError {
  constructor(
    name: string,
    readonly reason: string,
  ) {
    super(`Lost the connection to ${name}: ${reason}. Run the same command again to go on.`);
  }
}

/** One connection to a server, read by one caller at a time. Text has a character for each byte. */
export class Link {
  /** The unread input is `head` from `headAt` on, and then `later`. */
  private head: Buffer = Buffer.alloc(0);
  private headAt = 0;
  private later: Buffer[] = [];
  private laterBytes = 0;
  private endReason: string | undefined;
  private wake: (() => void) | undefined;

  private constructor(
    /** As messages name the server. */
    readonly name: string,
    private readonly socket: Socket,
  ) {
    socket.on("data", (chunk: Buffer) => {
      this.later.push(chunk);
      this.laterBytes += chunk.length;
      if (this.laterBytes > BACKLOG_MAX_BYTES) socket.pause();
      this.wake?.();
    });
    socket.on("error", (error) => (this.endReason ??= describeFault(error)));
    socket.on("close", () => {
      this.endReason ??= "it was closed";
      this.wake?.();
    });
  }

  static async open(name: string, address: NetConnectOpts, tls?: ConnectionOptions): Promise<Link> {
    const socket = tls ? connectTls({ ...address, ...tls }) : connect(address);
    const link = new Link(name, socket.setNoDelay(true));
    await link.patiently(once(socket, tls ? "secureConnect" : "connect"));
    return link;
  }

  send(parts: (string | Buffer)[]): void {
    const toBytes = (part: string | Buffer) =>
      typeof part === "string" ? Buffer.from(part, "latin1") : part;
    if (parts.length > 0) this.socket.write(Buffer.concat(parts.map(toBytes)));
  }

  /** The next line, without its end. */
  async line(): Promise<string> {
    let end: number;
    while ((end = this.head.indexOf(LINE_FEED, this.headAt)) < 0) {
      const unreadBytes = this.head.length - this.headAt;
      if (unreadBytes > LINE_MAX_BYTES) throw this.unexpected("a line with no end");
      await this.gather(unreadBytes + 1);
    }
    const line = this.head.toString("latin1", this.headAt, end);
    this.headAt = end + 1;
    return line.endsWith("\r") ? line.slice(0, -1) : line;
  }

  async bytes(count: number): Promise<Buffer> {
    if (this.head.length - this.headAt < count) await this.gather(count);
    return this.head.subarray(this.headAt, (this.headAt += count));
  }

  ask(command: string): Promise<string> {
    this.send([`${command}\r\n`]);
    return this.line();
  }

  unexpected(reply: string): OperatorError {
    return new OperatorError(
      `${this.name} answered ${JSON.stringify(reply.slice(0, 80))}. ` +
        "It must be dashcached or Memcached 1.6.18 or later, with no proxy in between.",
    );
  }

  close(): void {
    this.socket.destroy();
  }

  /** Waits until `head` has `wantedBytes` unread. It joins chunks once, however large the value. */
  private async gather(wantedBytes: number): Promise<void> {
    while (this.head.length - this.headAt + this.laterBytes < wantedBytes) {
      if (this.endReason !== undefined) throw new LinkLost(this.name, this.endReason);
      this.socket.resume();
      await this.patiently(new Promise<void>((resolve) => (this.wake = resolve)));
    }
    this.head = Buffer.concat([this.head.subarray(this.headAt), ...this.later.splice(0)]);
    this.headAt = this.laterBytes = 0;
  }

  private async patiently(event: Promise<unknown>): Promise<void> {
    const giveUp = () => this.socket.destroy(new Error(`no answer in ${SILENCE_MAX_SECONDS} s`));
    const timer = setTimeout(giveUp, SILENCE_MAX_SECONDS * 1000);
    await event.finally(() => clearTimeout(timer));
  }
}

/** OpenSSL's errors have a short `reason` beside a long message. A name may have several addresses. */
export function describeFault(error: unknown): string {
  if (error instanceof AggregateError) return describeFault(error.errors[0]);
  return (error as { reason?: string }).reason ?? causeOf(error);
}
