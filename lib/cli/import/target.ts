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

  /** `me` counts as neither a hit nor a miss. It echoes the key, so only text keys are asked for. */
  async lacking(keys: ListedKey[]): Promise<ListedKey[]> {
    const asked = keys.filter(({ key }) => isTextKey(key));
    const lacking = keys.filter(({ key }) => !isTextKey(key));
    this.link.send([asked.map(({ key }) => `me ${key}\r\n`).join("")]);
    for (const listed of asked) {
      const line = await this.link.line();
      if (line.startsWith("ME ")) continue;
      if (line !== "EN" && !line.startsWith("SERVER_ERROR")) throw this.link.unexpected(line);
      lacking.push(listed);
    }
    return lacking;
  }

  async add(items: Item[]): Promise<Outcome[]> {
    const odd = items.filter(({ key }) => !isTextKey(key));
    const binary = odd.length > 0 ? await this.side.get() : undefined;
    const inText = items.filter(({ key }) => (binary ? isTextKey(key) : isMetaKey(key)));
    const outcomes = await addAll(this.link, TEXT, inText);
    if (binary) return [...outcomes, ...(await addAll(binary, BINARY, odd))];
    const unnamed = odd.filter(({ key }) => !isMetaKey(key));
    return [...outcomes, ...unnamed.map(({ key }) => new Refusal(key, this.side.lack))];
  }
}

/** How one protocol says "store this, unless the key is there". */
interface Dialect {
  request(item: Item, exptime: number): (string | Buffer)[];
  outcome(link: Link, key: string): Promise<Outcome>;
}

const TEXT: Dialect = {
  request({ key, clientFlags, value }, exptime) {
    // `ms` is the last resort: if it is too large, it removes the old value even in add mode.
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
