export interface Linked<T> {
  nextInQueue: T | undefined;
}

/** First come, first served, and linked through its members so that it allocates nothing. */
export class LinkedQueue<T extends Linked<T>> {
  first: T | undefined = undefined;
  private last: T | undefined = undefined;

  get isEmpty(): boolean {
    return this.first === undefined;
  }

  /** The member must be in no queue. */
  push(member: T): void {
    if (this.last === undefined) this.first = member;
    else this.last.nextInQueue = member;
    this.last = member;
  }

  shift(): T | undefined {
    const member = this.first;
    if (member === undefined) return undefined;
    this.first = member.nextInQueue;
    if (this.first === undefined) this.last = undefined;
    member.nextInQueue = undefined;
    return member;
  }
}
