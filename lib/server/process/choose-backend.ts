import { OperatorError } from "../../base/operator-error";
import { probeAio, probeUring } from "../../io/probe";
import type { EngineKind } from "../../io/interfaces";
import type { Config } from "../config";

export function chooseBackend(
  config: Pick<Config, "io" | "threads" | "flash">,
  log: (line: string) => void,
): EngineKind {
  const kind = chooseEngine(config, log);
  const obstacle = kind === "portable" && config.flash ? probeAio() : undefined;
  if (obstacle !== undefined) {
    log(`Cannot use Linux AIO: ${obstacle}. Reading flash with threads, which is slower.`);
  }
  return kind;
}

function chooseEngine(
  { io: wanted, threads }: Pick<Config, "io" | "threads">,
  log: (line: string) => void,
): EngineKind {
  if (wanted === "portable") return "portable";
  const obstacle = probeUring(threads);
  if (obstacle === undefined) return "uring";
  if (wanted === "uring") {
    throw new OperatorError(`Cannot use io_uring: ${obstacle}. Mend that, or give --io auto.`);
  }
  log(`Cannot use io_uring: ${obstacle}. Going on with the portable backend, on epoll.`);
  return "portable";
}
