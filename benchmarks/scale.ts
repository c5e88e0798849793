/** `npm run scale`: the promises that only a real file and real sizes can test. */

import { Argument } from "commander";
import type { Check } from "./checks/context";
import { largeFlash, largeRam, manyKeys } from "./checks/large";
import { crashChurn, crashFills, recovery } from "./checks/crash";
import { amplification, idle, newest, overwrite } from "./checks/steady-state";
import { dashcached } from "./harness/contenders";
import { buildGenerator } from "./harness/generator";
import { createProgram, fail, parseAmount, runMain, type CommonOptions } from "./harness/program";
import { log } from "./harness/progress";

const CHECKS: Record<string, Check> = {
  amplification,
  idle,
  newest,
  overwrite,
  "crash-fills": crashFills,
  "crash-churn": crashChurn,
  recovery,
  "large-flash": largeFlash,
  "large-ram": largeRam,
  "many-keys": manyKeys,
};

runMain(async () => {
  const names = Object.keys(CHECKS);
  const program = createProgram("scale", "Checks dashcached on a real file and at large sizes.")
    .addArgument(new Argument("[check...]", "all, if none is named").choices(names))
    .option("--shrink <n>", "divide every size by this, for a quick trial", parseAmount, 1)
    .parse();
  const options = program.opts<CommonOptions & { shrink: number }>();
  const context = { ...options, ours: dashcached(options.dashcached) };
  buildGenerator();
  for (const name of program.args.length > 0 ? program.args : names) {
    log(`== ${name}`);
    await CHECKS[name](context).catch((error: Error) => fail(`${name}: ${error.message}`));
  }
  log(process.exitCode ? "Some checks failed." : "Every check passed.");
});
