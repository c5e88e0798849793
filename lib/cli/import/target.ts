import { BinaryStatus, Opcode } from "../../protocol/binary/packet";
import { type Endpoint, SideLink } from "./endpoint";
import { type Item, type Outcome, Refusal } from "./item";
import { base64Of, exptimeOf, isMetaKey, isTextKey } from "./item";
import type { ListedKey } from "./key-list";
import type { Link } from "./link";
import { readPacket, requestPacket } from "./packets";

/** Adds items to the server that is being filled. It never replaces one. */
export interface Target {
  /** Leaves out keys that it is known to have, which spares the source their reads. */
  lacking(keys: ListedKey[]): Promise<ListedKey[]>;
  /** An outcome for each, in any order. */
  add(items: Item[]): Promise<Outcome[]>;
}

export async function openTarget(endpoint: Endpoint): Promise<Target> {
  if (endpoint.speaksText) return new TextTarget(await endpoint.openText(), new SideLink(endpoint));
  const link = await endpoint.openBinary();
  return { lacking: (keys) => Promise.resolve(keys), add: (items) => addAll(link, BINARY, items) };
}

class TextTarget implements Target {
  constructor(
    private readonly link: Link,
    private readonly side: SideLink,
  ) {}

  /** `me` counts as neither a hit nor a miss. */
  async lacking(keys: ListedKey[]): Promise<ListedKey[]> {
    const asked = keys.filter(({ key }) => isMetaKey(key));
    const lacking = keys.filter(({ key }) => !isMetaKey(key));
    // Memcached 1.6.45 heeds the `b` of `me` only if another word follows it.
    const nameOf = (key: string) => (isTextKey(key) ? key : `${base64Of(key)} b b`);
    this.link.send([asked.map(({ key }) => `me ${nameOf(key)}\r\n`).join("")]);
    for (const listed of asked) if (!(await this.readHas(listed.key))) lacking.push(listed);
    return lacking;
  }

  async add(items: Item[]): Promise<Outcome[]> {
    const inText = items.filter(({ key }) => isMetaKey(key));
    const outcomes = await addAll(this.link, TEXT, inText);
    const rest = items.filter(({ key }) => !isMetaKey(key));
    if (rest.length === 0) return outcomes;
    const binary = await this.side.get();
    if (binary) return [...outcomes, ...(await addAll(binary, BINARY, rest))];
    return [...outcomes, ...rest.map(({ key }) => new Refusal(key, this.side.lack))];
  }

  private async readHas(key: string): Promise<boolean> {
    const { link } = this;
    const line = await link.line();
    if (line === "EN" || line.startsWith("SERVER_ERROR")) return false;
    if (!line.startsWith("ME ")) throw link.unexpected(line);
    // Memcached echoes a key as it is, line feeds and all, unless it was stored in base64.
    if (key.includes("\n") && !line.startsWith(`ME ${base64Of(key)} `)) {
      for (let left = key.split("\n").length - 1; left > 0; left--) await link.line();
    }
    return true;
  }
}

/** How one protocol says "store this, unless the key is there". */
interface Dialect {
  request(item: Item, exptime: number): (string | Buffer)[];
  outcome(link: Link, key: string): Promise<Outcome>;
}

const TEXT: Dialect = {
  request({ key, clientFlags, value }, exptime) {
    // An `ms` that is refused removes the old value even in add mode, so it is only for odd keys.
    // A binary add would not do for them: Memcached would echo them raw to `mg KEY b k`.
    const line = isTextKey(key)
      ? `add ${key} ${clientFlags} ${exptime} ${value.length}`
      : `ms ${base64Of(key)} ${value.length} b ME F${clientFlags} T${exptime}`;
    return [`${line}\r\n`, value, "\r\n"];
  },
  async outcome(link, key) {
    const line = await link.line();
    if (/^(STORED|HD)/.test(line)) return "copied";
    if (/^(NOT_STORED|NS)/.test(line)) return "present";
    if (!line.startsWith("SERVER_ERROR")) throw link.unexpected(line);
    return new Refusal(key, `${link.name} said "${line}"`);
  },
};

const BINARY: Dialect = {
  request({ key, clientFlags, value }, exptime) {
    const extras = Buffer.alloc(8);
    extras.writeUInt32BE(exptime, extras.writeUInt32BE(clientFlags));
    return requestPacket(Opcode.ADD, key, value, extras);
  },
  async outcome(link, key) {
    const { status, value } = await readPacket(link);
    if (status === BinaryStatus.SUCCESS) return "copied";
    if (status === BinaryStatus.EXISTS) return "present";
    return new Refusal(key, `${link.name} said "${value.toString("latin1")}"`);
  },
};

async function addAll(link: Link, dialect: Dialect, items: Item[]): Promise<Outcome[]> {
  const nowMs = Date.now();
  const outcomes: Outcome[] = [];
  const sent: Item[] = [];
  const parts: (string | Buffer)[] = [];
  for (const item of items) {
    const exptime = exptimeOf(item, nowMs);
    if (exptime === undefined) {
      outcomes.push("gone");
      continue;
    }
    sent.push(item);
    parts.push(...dialect.request(item, exptime));
  }
  link.send(parts);
  for (const { key } of sent) outcomes.push(await dialect.outcome(link, key));
  return outcomes;
}
