import { existsSync, statSync } from "node:fs";
import { type NetConnectOpts, type Socket, connect } from "node:net";
import { ExitCode, OperatorError } from "../../base/operator-error";

const DEFAULT_PORT = 11211;
const ANSWER_WITHIN_MS = 5000;
const REPLY_MAX_BYTES = 1024 * 1024;

export type StatValues = Map<string, string>;

/** Reads `host`, `host:port`, `[v6]:port`, a bare port, or the path of a unix socket. */
export function parseAddress(address: string): NetConnectOpts {
  const namesSocket = existsSync(address) && statSync(address).isSocket();
  if (namesSocket || address.includes("/")) return { path: address };
  const match = /^:?()(\d+)$/.exec(address) ?? /^(\[.+\]|[^:]+)(?::(\d+))?$/.exec(address);
  const port = Number(match?.[2] ?? DEFAULT_PORT);
  if (match === null || port < 1 || port > 65535) {
    throw new OperatorError(
      `Cannot read the address ${JSON.stringify(address)}. ` +
        "Write host:port, [IPv6]:port or the path of a unix socket.",
      ExitCode.USAGE,
    );
  }
  return { host: match[1].replace(/^\[|\]$/g, "") || "127.0.0.1", port };
}

/** Asks a server for `stats`, over one connection that it opens again when it has to. */
export class StatsClient {
  private socket: Socket | undefined;

  constructor(private readonly target: NetConnectOpts) {}

  /** Rejects with an error whose message says what went wrong. One call at a time. */
  async read(): Promise<StatValues> {
    const stats = await this.readAllowed("");
    // Under --as-memcached our own figures are apart. Memcached itself has a libevent.
    if (stats.get("libevent") !== "none" || stats.has("dashcached_version")) return stats;
    return new Map([...stats, ...(await this.readAllowed("dashcached"))]);
  }

  /** Like `read`, for one group. If the server refuses, it gives the line that says so. */
  async readGroup(group: string, withinMs = ANSWER_WITHIN_MS): Promise<StatValues | string> {
    if (this.socket === undefined || this.socket.destroyed) {
      // An error between two reads destroys the socket, which is all that matters then.
      this.socket = connect(this.target)
        .setEncoding("latin1")
        .on("error", () => {});
    }
    try {
      const reply = await exchange(this.socket, `stats ${group}`.trim(), withinMs);
      return isRefusal(reply) ? printable(reply.split(/\r?\n/)[0].slice(0, 60)) : parseStats(reply);
    } catch (cause) {
      this.close();
      throw cause;
    }
  }

  close(): void {
    this.socket?.destroy();
  }

  private async readAllowed(group: string): Promise<StatValues> {
    const answer = await this.readGroup(group);
    if (typeof answer !== "string") return answer;
    this.close();
    throw new Error(`it answered "${answer}"`);
  }
}

const isRefusal = (reply: string) => reply.includes("\n") && !/^(STAT |END\r)/.test(reply);

function exchange(socket: Socket, command: string, withinMs: number): Promise<string> {
  return new Promise((resolve, reject) => {
    let reply = "";
    const settle = (error?: Error) => {
      clearTimeout(timer);
      socket.off("data", onData).off("error", settle).off("close", onClose);
      if (error) reject(error);
      else resolve(reply);
    };
    const onClose = () => settle(new Error("it closed the connection"));
    const onData = (text: string) => {
      reply += text;
      if (isRefusal(reply) || reply === "END\r\n" || reply.endsWith("\nEND\r\n")) settle();
      else if (reply.length > REPLY_MAX_BYTES) settle(new Error("its reply has no end"));
    };
    const timer = setTimeout(() => settle(new Error("it did not answer")), withinMs);
    socket.on("data", onData).on("error", settle).on("close", onClose).write(`${command}\r\n`);
  });
}

function parseStats(reply: string): StatValues {
  const lines = [...reply.matchAll(/^STAT (\S+) (.*)\r$/gm)];
  return new Map(lines.map(([, name, value]) => [printable(name), printable(value)]));
}

/** What a server says goes to a terminal, which must not take any of it for a command. */
const printable = (text: string) => text.replace(/[^ -~]/g, "?");
