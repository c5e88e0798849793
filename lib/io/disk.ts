import { extendIfUnsupported } from "./file-space";
import type { Disk, DiskRequest } from "./interfaces";
import { type Block, mapBlock } from "./block";
import { Operation, Purpose, type Exchange, isTransient, tokenFor } from "./exchange";

/** An operation in flight, kept whole in case it has to be submitted again. */
class Transfer {
  operation = Operation.NOTHING;
  fd = -1;
  /** These start as doubles, so that V8 updates them in place. */
  offsetBytes = NaN;
  address = NaN;
  bytes = NaN;
  done: DiskRequest | undefined = undefined;
  nextFree: Transfer | undefined = undefined;

  constructor(readonly token: number) {}
}

export class EngineDisk implements Disk {
  readonly readArea: Block;
  readonly hasRegisteredBuffers: boolean;
  private readonly transfers: Transfer[] = [];
  private firstFree: Transfer | undefined = undefined;
  private isAbandoned = false;

  constructor(
    private readonly exchange: Exchange,
    readAreaBytes: number,
  ) {
    this.readArea = mapBlock(Math.max(readAreaBytes, 1), true);
    this.hasRegisteredBuffers = readAreaBytes > 0 && exchange.registerReadArea(this.readArea);
  }

  read(fd: number, offsetBytes: number, address: number, bytes: number, done: DiskRequest): void {
    this.start(Operation.READ, fd, offsetBytes, address, bytes, done);
  }

  write(fd: number, offsetBytes: number, address: number, bytes: number, done: DiskRequest): void {
    this.start(Operation.WRITE, fd, offsetBytes, address, bytes, done);
  }

  allocate(fd: number, offsetBytes: number, bytes: number, done: DiskRequest): void {
    this.start(Operation.ALLOCATE, fd, offsetBytes, 0, bytes, done);
  }

  /** What is in flight runs to its end unreported, and nothing more starts. */
  abandon(): void {
    this.isAbandoned = true;
  }

  onTransferred(id: number, result: number): void {
    if (this.isAbandoned) return;
    const transfer = this.transfers[id];
    if (isTransient(result)) {
      this.push(transfer);
      return;
    }
    const outcome =
      transfer.operation === Operation.ALLOCATE
        ? extendIfUnsupported(result, transfer.fd, transfer.offsetBytes + transfer.bytes)
        : result;
    const done = transfer.done;
    transfer.done = undefined;
    transfer.nextFree = this.firstFree;
    this.firstFree = transfer;
    done?.onDiskDone(outcome);
  }

  private start(
    operation: Operation,
    fd: number,
    offsetBytes: number,
    address: number,
    bytes: number,
    done: DiskRequest,
  ): void {
    if (this.isAbandoned) return;
    const transfer = this.firstFree ?? this.addTransfer();
    this.firstFree = transfer.nextFree;
    transfer.operation = operation;
    transfer.fd = fd;
    transfer.offsetBytes = offsetBytes;
    transfer.address = address;
    transfer.bytes = bytes;
    transfer.done = done;
    this.push(transfer);
  }

  private addTransfer(): Transfer {
    const transfer = new Transfer(tokenFor(Purpose.DISK, this.transfers.length));
    this.transfers.push(transfer);
    return transfer;
  }

  private push({ operation, token, fd, offsetBytes, address, bytes }: Transfer): void {
    this.exchange.push(operation, token, fd, offsetBytes, address, bytes);
  }
}
