import { Counter } from "../../base/stats";
import { type Command, Dialect, Op, Option } from "../command";
import { Report, type Result, Status } from "../result";
import type { CommandStore, ItemView } from "./command-store";
import { runArithmetic } from "./arithmetic";
import { runDelete } from "./delete";
import { runGet, runInspect } from "./get";
import { runStore } from "./store-value";

/** What each command means, whichever protocol it came in. Nothing here waits. */
export class Commands {
  constructor(private readonly store: CommandStore) {}

  /** `item` is the key's live item. Its value must be in RAM if the command `modifiesValue`. */
  run(command: Command, item: ItemView | undefined, result: Result): void {
    const { store } = this;
    const { op } = command;
    store.observer?.onLookup(command.key, item?.valueBytes, isGet(command), command.fd);
    result.report = Report.NONE;
    if (op === Op.GET) result.status = runGet(store, command, item, result);
    else if (op >= Op.INCREMENT) result.status = runArithmetic(store, command, item, result);
    else if (op >= Op.SET) result.status = runStore(store, command, item, result);
    else if (op === Op.DELETE) result.status = runDelete(store, command, item);
    else result.status = runInspect(store, item, result);
  }

  /** Turns a hit whose value could not be read from flash into a miss. */
  missAfterAll(command: Command, result: Result): void {
    const { counters } = this.store;
    const isTouch = command.has(Option.TOUCH);
    counters[isTouch ? Counter.touch_hits : Counter.get_hits]--;
    counters[isTouch ? Counter.touch_misses : Counter.get_misses]++;
    result.status = Status.NOT_FOUND;
    result.report = Report.NONE;
  }
}

/** A touch is none, and an mg is one whatever it returns. */
function isGet(command: Command): boolean {
  return command.returnsValue || (command.op === Op.GET && command.dialect === Dialect.META);
}
