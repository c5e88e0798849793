import { withFolder } from "../harness/resources";
import type { Contender } from "../harness/contenders";
import { Server } from "../harness/server";
import { MIB } from "../harness/units";

export interface Context {
  ours: Contender;
  dir: string;
  /** Divides every size, for a quick trial. */
  shrink: number;
}

export type Check = (context: Context) => Promise<void>;

export function withFlash<T>(
  { ours, dir }: Pick<Context, "ours" | "dir">,
  { sizeMib, ...setup }: { memoryMib: number; sizeMib: number; threads?: number },
  use: (server: Server, folder: string) => Promise<T>,
): Promise<T> {
  return withFolder(dir, sizeMib * MIB, (folder) =>
    Server.with(ours, { threads: 1, ...setup, flash: { folder, sizeMib } }, (server) =>
      use(server, folder),
    ),
  );
}
