import { BinaryStatus, Opcode } from "../../protocol/binary/packet";
import { type Endpoint, SideLink } from "./endpoint";
import { type Item, type Outcome, Refusal, base64Of, isMetaKey, isTextKey } from "./item";
import type { ListedKey } from "./key-list";
import type { Link } from "./link";
import { readPacket, requestPacket } from "./packets";

/** The value, client flags, seconds left and CAS. `u` leaves the item's recency alone. */
const WANTED = "v f t c u";
const HIT = /^VA (\d+) f(\d+) t(-1|\d+) c(\d+)((?: [WXZ])*)$/;
const CRLF_BYTES = 2;

/** Reads items from the server that is being copied. */
export class Source {
  private constructor(
    private readonly link: Link,
    private readonly side: SideLink,
  ) {}

  static async open(endpoint: Endpoint): Promise<Source> {
    return new Source(await endpoint.openText(), new SideLink(endpoint));
  }

  /** For each key, its item or the reason that there is none, in any order. */
  async read(keys: ListedKey[]): Promise<(Item | Outcome)[]> {
    const readings = await this.readByMeta(keys.map(({ key }) => key).filter(isMetaKey));
    for (const listed of keys) {
      if (!isMetaKey(listed.key)) readings.push(await this.readByPacket(listed));
    }
    return readings;
  }

  private async readByMeta(keys: string[]): Promise<(Item | Outcome)[]> {
    const { link } = this;
    const names = keys.map((key) => (isTextKey(key) ? key : `${base64Of(key)} b`));
    // Lifetimes count from before the request, so that no delay can lengthen one.
    const askedAtMs = Date.now();
    link.send([names.map((name) => `mg ${name} ${WANTED}\r\n`).join("")]);
    const readings: (Item | Outcome)[] = [];
    const handBacks: string[] = [];
    for (const [index, key] of keys.entries()) {
      const line = await link.line();
      const hit = HIT.exec(line);
      if (!hit) {
        readings.push(this.failureOf(key, line));
        continue;
      }
      const [, size, flags, left, cas, marks] = hit;
      const value = (await link.bytes(Number(size) + CRLF_BYTES)).subarray(0, -CRLF_BYTES);
      const expiresAtMs = left === "-1" ? Infinity : askedAtMs + Number(left) * 1000;
      readings.push(marks ? "stale" : { key, clientFlags: Number(flags), expiresAtMs, value });
      // The first to read a stale item is chosen to refresh it, and the rest are told to wait.
      // We never will, so we mark it stale again, which lets the next reader be chosen.
      if (marks.includes("W")) handBacks.push(`md ${names[index]} I C${cas}`);
    }
    for (const command of handBacks) await link.ask(command);
    return readings;
  }

  private failureOf(key: string, line: string): Outcome {
    if (line.startsWith("EN")) return "gone";
    if (!line.startsWith("SERVER_ERROR")) throw this.link.unexpected(line);
    return new Refusal(key, `${this.link.name} said "${line}"`);
  }

  /** A binary get tells no lifetime. The listed one holds if the item is still the same. */
  private async readByPacket({ key, expiresAtMs, cas }: ListedKey): Promise<Item | Outcome> {
    const link = await this.side.get();
    if (!link) return new Refusal(key, this.side.lack);
    link.send(requestPacket(Opcode.GET, key));
    const reply = await readPacket(link);
    if (reply.status === BinaryStatus.NOT_FOUND) return "gone";
    if (reply.status !== BinaryStatus.SUCCESS) {
      return new Refusal(key, `${link.name} said "${reply.value.toString("latin1")}"`);
    }
    if (reply.cas !== BigInt(cas)) return "gone";
    return { key, clientFlags: reply.extras.readUInt32BE(), expiresAtMs, value: reply.value };
  }
}
