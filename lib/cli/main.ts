/** The program. Each branch loads only its own modules, since a server keeps them for life. */

import { createRequire } from "node:module";
import { configure, readSettings } from "./configure";
import { Log } from "./log";
import { SUBCOMMANDS } from "./parse";
import { Signals } from "./signals";

/** Set for the child that `-d` starts. */
const DAEMON_MARK = "DASHCACHED_DAEMON";

interface LazyModules {
  "./daemon": typeof import("./daemon");
  "./help": typeof import("./help");
  "./serve": typeof import("./serve");
  "./subcommands": typeof import("./subcommands");
}

/** Unlike `import()`, this keeps to the current turn and does not start Node's ES module loader. */
const load: <Path extends keyof LazyModules>(path: Path) => LazyModules[Path] =
  createRequire(__filename);

export function main(words: string[]): void {
  const log = new Log();
  run(words, log).catch((error: unknown) => process.exit(log.failure(error).exitCode));
}

async function run(words: string[], log: Log): Promise<void> {
  if (process.env[DAEMON_MARK] && process.send) {
    return load("./daemon").runDaemon(new Signals(), log);
  }
  if (Object.hasOwn(SUBCOMMANDS, words[0])) {
    return load("./subcommands").runSubcommand(words, log);
  }
  const settings = readSettings(words);
  if (settings.action) return load("./help").print(settings.action);
  log.choose(settings.logFormat);

  const { config, notices } = configure(settings);
  notices.forEach(log.write);
  if (config.daemon) return load("./daemon").startDaemon(config, DAEMON_MARK, log);
  const onServing = () => (log.isServing = true);
  await load("./serve").serve(config, new Signals(), { log: log.write, onServing });
  process.exit(0);
}
