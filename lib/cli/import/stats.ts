/** A server's plain `stats`, in either protocol. What is not a number is NaN. */

import { BinaryStatus, Opcode } from "../../protocol/binary/packet";
import type { Endpoint } from "./endpoint";
import type { Link } from "./link";
import { readPacket, requestPacket } from "./packets";

type Stats = Map<string, number>;

export async function readTextStats(link: Link): Promise<Stats> {
  const stats: Stats = new Map();
  for (let line = await link.ask("stats"); line !== "END"; line = await link.line()) {
    const [word, name, value] = line.split(" ");
    if (word !== "STAT") throw link.unexpected(line);
    stats.set(name, Number(value));
  }
  return stats;
}

async function readBinaryStats(link: Link): Promise<Stats> {
  const stats: Stats = new Map();
  link.send(requestPacket(Opcode.STAT, ""));
  for (;;) {
    const { status, key, value } = await readPacket(link);
    if (status !== BinaryStatus.SUCCESS || key === "") return stats;
    stats.set(key, Number(value.toString("latin1")));
  }
}

/** From RAM and from flash. It uses a new connection, since an idle one may have been closed. */
export async function readEvictions(endpoint: Endpoint): Promise<number> {
  const link = await endpoint.openAny();
  const stats = await (endpoint.speaksText ? readTextStats(link) : readBinaryStats(link));
  link.close();
  return (stats.get("evictions") ?? 0) + (stats.get("extstore_objects_evicted") ?? 0);
}
