import type { Cluster } from "../server/cluster";
import { unsigned } from "./arguments";
import { metadumpLine, mgdumpLine } from "./dumps";
import { listItems } from "./listings";
import { BAD_FORMAT, END, ERROR, OK, type Reply } from "./reply";
import { SlabClass } from "../protocol/slab-class";

const DISABLED = "CLIENT_ERROR lru crawler disabled\r\n";
const BAD_CLASS = "BADCLASS invalid class id\r\n";
const BUSY = "BUSY currently processing crawler request\r\n";
const SLEEP_MAX_US = 1_000_000;

const DUMPS = {
  metadump: { line: metadumpLine, end: END, refusal: "ERROR metadump not allowed\r\n" },
  mgdump: { line: mgdumpLine, end: "EN\r\n", refusal: "ERROR key dump not allowed\r\n" },
};

/** `lru_crawler`. Disabling it refuses its commands; the shards go on freeing expired items. */
export class Crawler {
  isEnabled = true;
  isDumping = false;
  starts = 0;

  constructor(private readonly cluster: Cluster) {}

  run(args: string[], pipelined: boolean): Reply | Promise<Reply> {
    const [action, argument] = args;
    if (args.length === 1 && (action === "enable" || action === "disable")) {
      this.isEnabled = action === "enable";
      return OK;
    }
    if (args.length !== 2) return ERROR;
    switch (action) {
      case "metadump":
      case "mgdump":
        return this.dump(action, argument, pipelined);
      case "crawl":
        return this.crawl(argument);
      case "tocrawl":
        return unsigned(argument) === undefined ? BAD_FORMAT : OK;
      case "sleep":
        return checkSleep(unsigned(argument));
      default:
        return ERROR;
    }
  }

  private async crawl(classes: string): Promise<Reply> {
    if (!this.isEnabled) return DISABLED;
    const hasItems = namesOurClass(classes);
    if (hasItems === undefined) return BAD_CLASS;
    this.starts++;
    if (hasItems) await Promise.all(this.cluster.workers.map((worker) => worker.reapExpired()));
    return OK;
  }

  private dump(name: keyof typeof DUMPS, classes: string, pipelined: boolean): Reply {
    if (!this.isEnabled) return DISABLED;
    if (!this.cluster.config.dumpEnabled) return DUMPS[name].refusal;
    if (pipelined) return `ERROR cannot pipeline other commands before ${name}\r\n`;
    const hasItems = namesOurClass(classes);
    if (hasItems === undefined) return BAD_CLASS;
    return hasItems ? this.dumpLines(name) : OK + DUMPS[name].end;
  }

  private async *dumpLines(name: keyof typeof DUMPS): AsyncGenerator<string> {
    if (this.isDumping) {
      yield BUSY;
      return;
    }
    this.isDumping = true;
    this.starts++;
    try {
      yield OK;
      for await (const items of listItems(this.cluster)) yield items.map(DUMPS[name].line).join("");
    } finally {
      this.isDumping = false;
    }
    yield DUMPS[name].end;
  }
}

function checkSleep(sleepUs: number | undefined): string {
  if (sleepUs === undefined) return BAD_FORMAT;
  return sleepUs > SLEEP_MAX_US ? "CLIENT_ERROR sleep must be one second or less\r\n" : OK;
}

/** Undefined if the list is not one of classes. */
function namesOurClass(classes: string): boolean | undefined {
  if (classes === "all" || classes === "hash") return true;
  const ids = classes.split(",").map(unsigned);
  const isValid = ids.every((id) => id !== undefined && id >= 1 && id <= SlabClass.MAX);
  return isValid ? ids.includes(SlabClass.ONLY) : undefined;
}
