import { asVisibleWord, percentEncode } from "../base/escape";
import { Key } from "../table/key";
import type { KeyHasher } from "../table/key-hasher";

/** How keys are cut into prefixes. */
export interface PrefixRule {
  delimiter: string;
  hasher: KeyHasher;
}

/** Names for keys that have no prefix of their own. A real one has its brackets encoded. */
export const enum PrefixGroup {
  NONE = "(none)",
  OTHER = "(other)",
  COLD = "(cold)",
}

const PREFIXES_MAX = 512;
/** Keeps a hash a small integer, which a Map takes without allocating. */
const HASH_MASK = 2 ** 30 - 1;

/**
 * A row for each of the first prefixes that it sees, and one for all later ones. A prefix is a key
 * up to and with its first delimiter. Only a new one makes a string, which is fit to be shown.
 */
export class PrefixTable<Row> {
  private readonly byHash = new Map<number, Row>();
  private readonly without: Row;
  private readonly others: Row;
  private readonly prefix = new Key();

  constructor(
    private readonly rule: PrefixRule,
    private readonly createRow: (prefix: string) => Row,
  ) {
    this.without = createRow(PrefixGroup.NONE);
    this.others = createRow(PrefixGroup.OTHER);
  }

  get rows(): Row[] {
    return [...this.byHash.values(), this.without, this.others];
  }

  rowFor({ block, at, sizeBytes }: Key): Row {
    const { prefix, byHash } = this;
    const delimiter = this.rule.delimiter.charCodeAt(0);
    let length = 0;
    while (length < sizeBytes && block.view.getUint8(at + length) !== delimiter) length++;
    if (length === sizeBytes) return this.without;
    prefix.set(block, at, length + 1);
    this.rule.hasher.hash(prefix);
    const hash = prefix.hashHigh & HASH_MASK;
    let row = byHash.get(hash);
    if (row !== undefined) return row;
    if (byHash.size === PREFIXES_MAX) return this.others;
    row = this.createRow(asVisibleWord(prefix.toString()).replaceAll("(", percentEncode));
    byHash.set(hash, row);
    return row;
  }
}
