import { type Mapped, ReusingMap } from "../base/reusing-map";

class Entry implements Mapped<Entry> {
  id = 0;
  nextInChain: Entry | undefined = undefined;
  /** Its place among the members. */
  index = 0;
}

/**
 * Connections by their client's number. A Map would do, but for the tables that it discards as
 * clients come and go. Those keep closed connections alive until a major collection.
 */
export class ClientTable<T extends { readonly client: number }> {
  private readonly entries = new ReusingMap(() => new Entry());
  /** With no gaps. Its length is kept apart, since truncating an array frees it. */
  private readonly members: (T | undefined)[] = [];

  get size(): number {
    return this.entries.size;
  }

  get(client: number): T | undefined {
    const entry = this.entries.find(client);
    return entry === undefined ? undefined : this.members[entry.index];
  }

  add(member: T): void {
    const index = this.size;
    this.entries.add(member.client).index = index;
    this.members[index] = member;
  }

  delete({ client }: T): void {
    const { entries, members } = this;
    const entry = entries.find(client);
    if (entry === undefined) return;
    const last = members[this.size - 1];
    const lastEntry = last && entries.find(last.client);
    if (lastEntry !== undefined) lastEntry.index = entry.index;
    members[entry.index] = last;
    members[this.size - 1] = undefined;
    entries.remove(entry);
  }

  /** Nothing may be deleted meanwhile. */
  *values(): Generator<T> {
    for (let index = 0; index < this.size; index++) {
      const member = this.members[index];
      if (member !== undefined) yield member;
    }
  }
}
