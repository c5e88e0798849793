import { OperatorError } from "../../base/operator-error";
import { probeUring } from "../../io/uring/probe";
import type { Config } from "../config";

export function chooseBackend(
  { io: wanted, threads }: Pick<Config, "io" | "threads">,
  log: (line: string) => void,
): "uring" | "portable" {
  if (wanted === "portable") return "portable";
  const obstacle = probeUring(threads);
  if (obstacle === undefined) return "uring";
  if (wanted === "uring") {
    throw new OperatorError(`Cannot use io_uring: ${obstacle}. Mend that, or give --io auto.`);
  }
  log(`Cannot use io_uring: ${obstacle}. Going on with the slower portable backend.`);
  return "portable";
}
