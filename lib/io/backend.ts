import type { Backend, BackendOptions } from "./interfaces";
import { PortableBackend } from "./portable/backend";
import { FsDisk } from "./portable/disk";
import { Turns } from "./portable/turns";
import { UringBackend } from "./uring/backend";
import { EventedRingDisk } from "./uring/evented-disk";

/** Makes the calling thread's backend, which no other thread may use. */
export function createBackend(options: BackendOptions): Backend {
  if (options.kind === "uring" && options.tls === undefined) return new UringBackend(options);
  const turns = new Turns();
  const disk =
    options.kind === "uring"
      ? new EventedRingDisk(turns, options.readAreaBytes)
      : new FsDisk(turns, options.readAreaBytes);
  return new PortableBackend(options, turns, disk);
}
