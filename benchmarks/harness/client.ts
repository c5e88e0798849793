/** One-off commands. Load comes from the generator. */

import { connect } from "node:net";
import { connect as connectTls } from "node:tls";
import type { Destination } from "./generator";

export const LOOPBACK = "127.0.0.1";

const PATIENCE_SECONDS = 600;

/** Resolves with the reply, once it matches `end`. */
export function ask({ port, tls }: Destination, command: string, end = /\r\n$/): Promise<string> {
  return new Promise((resolve, reject) => {
    let reply = "";
    const address = { host: LOOPBACK, port };
    const socket = tls ? connectTls({ ...address, rejectUnauthorized: false }) : connect(address);
    socket.write(`${command}\r\n`);
    socket.setEncoding("latin1").on("data", (text: string) => {
      reply += text;
      if (!end.test(reply)) return;
      resolve(reply.trimEnd());
      socket.destroy();
    });
    socket.setTimeout(PATIENCE_SECONDS * 1000, () => socket.destroy());
    socket.on("error", reject);
    socket.on("close", () => reject(new Error(`The server did not answer "${command}".`)));
  });
}

export type Stats = Partial<Record<string, number>>;

export async function readStats(address: Destination): Promise<Stats> {
  const reply = await ask(address, "stats", /^(END|\w*ERROR.*)\r\n/m);
  const lines = [...reply.matchAll(/^STAT (\S+) (\S+)/gm)];
  return Object.fromEntries(lines.map(([, name, value]) => [name, Number(value)]));
}

export function requireStat(stats: Stats, name: string): number {
  const value = stats[name];
  if (value === undefined) throw new Error(`The server reports no ${name} in its stats.`);
  return value;
}
