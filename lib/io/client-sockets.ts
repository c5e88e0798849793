import { addon } from "./native";

interface ClientSocketsAddon {
  createClientSockets(): number;
  destroyClientSockets(sockets: number): void;
  acceptClient(sockets: number, listenerFd: number): number;
  describePeer(sockets: number, fd: number): string;
  hangUp(sockets: number, fd: number, mayHaveInput: boolean): void;
  /** As much as the kernel takes at once. */
  sendText: (fd: number, text: string) => void;
  /** shutdown(SHUT_WR). Returns false if the connection is already gone. */
  endOutput: (fd: number) => boolean;
  /** What the kernel has been given to send, and the peer has not yet taken. */
  countUndeliveredBytes: (fd: number) => number;
}

const native = addon as ClientSocketsAddon;

export const { sendText, endOutput, countUndeliveredBytes } = native;

/** The open connections of one server, which any of its threads may accept and close. */
export class ClientSockets {
  /** `handle` comes from the set that another thread created. */
  constructor(readonly handle: number = native.createClientSockets()) {}

  /** Returns a non-blocking descriptor, or a negative errno. */
  accept(listenerFd: number): number {
    return native.acceptClient(this.handle, listenerFd);
  }

  describePeer(fd: number): string {
    return native.describePeer(this.handle, fd);
  }

  /** Closes the descriptor, after discarding any input that has arrived. */
  hangUp(fd: number, mayHaveInput: boolean): void {
    native.hangUp(this.handle, fd, mayHaveInput);
  }

  /** Once the workers have ended. It closes what a dead one left, whose clients would wait on. */
  destroy(): void {
    native.destroyClientSockets(this.handle);
  }
}
