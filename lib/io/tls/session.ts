import { addon } from "../native";

interface SessionAddon {
  slots: ArrayBuffer;
  createTlsSessions(doorbellFd: number): number;
  destroyTlsSessions(sessions: number): void;
  openTlsSession(sessions: number, id: number, context: number): number;
  closeTlsSession(sessions: number, id: number): void;
  beginTlsStep(sessions: number, id: number, recordsAddress: number, sizeBytes: number): void;
  takeFinishedTlsSteps(sessions: number, pairs: Int32Array): number;
  // These are quick calls. Each leaves its result, the session's state and its spilled bytes.
  readTlsStatus(): void;
  decryptTls(): void;
  encryptTls(): void;
  sayTlsGoodbye(): void;
  takeSpilledTls(): void;
}

const native = addon as SessionAddon;
const slots = new Float64Array(native.slots);

const MAX_ID = 2 ** 30;
const STEPS_PER_CALL = 64;

/** `TlsSession::State` in addon/tls_session.h. */
export const enum SessionState {
  HANDSHAKING,
  OPEN,
  /** The peer will send no more. It may still be sent to. */
  ENDED,
  FAILED,
}

/** One connection's cipher state, in the addon. addon/tls_session.h says what each call does. */
export class TlsSession {
  state = SessionState.HANDSHAKING;
  /** Records that the session has made of its own accord, and keeps until `takeSpilled`. */
  spilledBytes = 0;

  constructor(
    readonly id: number,
    private readonly handle: number,
  ) {}

  decrypt(recordsAddress: number, sizeBytes: number, plainAddress: number): number {
    this.setArguments(recordsAddress, sizeBytes, plainAddress, 0);
    native.decryptTls();
    return this.takeResult();
  }

  encrypt(plainAddress: number, sizeBytes: number, toAddress: number, roomBytes: number): number {
    this.setArguments(plainAddress, sizeBytes, toAddress, roomBytes);
    native.encryptTls();
    return this.takeResult();
  }

  sayGoodbye(): void {
    slots[0] = this.handle;
    native.sayTlsGoodbye();
    this.takeResult();
  }

  takeSpilled(toAddress: number): void {
    this.setArguments(toAddress, 0, 0, 0);
    native.takeSpilledTls();
    this.takeResult();
  }

  /** Learns what a step of the handshake has come to. */
  refresh(): void {
    slots[0] = this.handle;
    native.readTlsStatus();
    this.takeResult();
  }

  private setArguments(first: number, second: number, third: number, fourth: number): void {
    slots[0] = this.handle;
    slots[1] = first;
    slots[2] = second;
    slots[3] = third;
    slots[4] = fourth;
  }

  private takeResult(): number {
    this.state = slots[1] | 0;
    this.spilledBytes = slots[2] | 0;
    return slots[0] | 0;
  }
}

/** A thread's sessions. Their handshakes run on a helper thread, which rings the doorbell. */
export class TlsSessions {
  private readonly handle: number;
  private readonly onStepDone = new Map<number, (result: number) => void>();
  private readonly finishedSteps = new Int32Array(2 * STEPS_PER_CALL);
  private readonly openIds = new Set<number>();
  private lastId = 0;
  /** Those of closed sessions too. Until their results are taken, no later one rings the doorbell. */
  private stepsInFlight = 0;

  constructor(doorbellFd: number) {
    this.handle = native.createTlsSessions(doorbellFd);
  }

  /** Ids are not reused soon, so a step that outlives its session is taken for no other's. */
  open(context: number): TlsSession {
    do this.lastId = (this.lastId % MAX_ID) + 1;
    while (this.openIds.has(this.lastId));
    this.openIds.add(this.lastId);
    return new TlsSession(this.lastId, native.openTlsSession(this.handle, this.lastId, context));
  }

  close({ id }: TlsSession): void {
    this.openIds.delete(id);
    this.onStepDone.delete(id);
    native.closeTlsSession(this.handle, id);
  }

  /**
   * Gives a handshake its next records, which are copied. The session must be left alone until
   * `onDone` hears how many of their bytes were used, or a negative errno.
   */
  beginStep(
    { id }: TlsSession,
    address: number,
    sizeBytes: number,
    onDone: (result: number) => void,
  ): void {
    this.onStepDone.set(id, onDone);
    this.stepsInFlight++;
    native.beginTlsStep(this.handle, id, address, sizeBytes);
  }

  reportFinishedSteps(): void {
    const { finishedSteps, onStepDone } = this;
    for (let count = STEPS_PER_CALL; count === STEPS_PER_CALL && this.stepsInFlight > 0;) {
      count = native.takeFinishedTlsSteps(this.handle, finishedSteps);
      this.stepsInFlight -= count;
      for (let at = 0; at < 2 * count; at += 2) {
        const onDone = onStepDone.get(finishedSteps[at]);
        onStepDone.delete(finishedSteps[at]);
        onDone?.(finishedSteps[at + 1]);
      }
    }
  }

  destroy(): void {
    native.destroyTlsSessions(this.handle);
  }
}
