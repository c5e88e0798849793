/** Runs a decoder without a server, and writes down what it asks of its sink. */
import { createHash } from "node:crypto";
import { mapBlock } from "../../dist/io/block.js";
import { Counter } from "../../dist/base/stats.js";
import { createDecoder } from "../../dist/protocol/decoder.js";
import { packCommand, unpackCommand } from "../../dist/shard/command-packing.js";
import { Command, Dialect, Op, Option } from "../../dist/shard/command.js";
import { MAX_ITEM_BYTES } from "./odd-requests.mjs";

const input = mapBlock(5 * 1024 * 1024);
const parked = mapBlock(512);

const textAt = (block, at, sizeBytes) => block.bytes.toString("latin1", at, at + sizeBytes);
const digestOf = (bytes) => createHash("md5").update(bytes).digest("hex");
const hexOf = ({ high, low }) => `${(high >>> 0).toString(16)}:${(low >>> 0).toString(16)}`;

/** The fields that the command's op and options give a meaning. */
export function describe(command) {
  const { op, dialect, options, format, expirySteps, value } = command;
  const isStore = op >= Op.SET && op <= Op.PREPEND;
  const isMeta = dialect === Dialect.META && op !== Op.INSPECT;
  const hasTerms = isMeta || (isStore && (dialect === Dialect.TEXT || op < Op.APPEND));
  const isInline = command.carriesValue && value.sizeBytes <= 16_000;
  return {
    ...{ op, dialect, options, format, expirySteps, valueBytes: value.sizeBytes },
    key: command.key.toString(),
    opaque: textAt(command.opaqueBlock, command.opaqueAt, command.opaqueBytes),
    value: isInline && digestOf(value.block.bytes.subarray(value.at, value.at + value.sizeBytes)),
    clientFlags: hasTerms && op !== Op.GET && command.clientFlags,
    exptime: (hasTerms || command.has(Option.TOUCH)) && command.exptime,
    vivifyExptime: command.has(Option.VIVIFY) && command.vivifyExptime,
    recacheExptime: command.has(Option.RECACHE) && command.recacheExptime,
    cas: command.has(Option.COMPARE_CAS) && hexOf(command.cas),
    newCas: command.has(Option.SET_CAS) && hexOf(command.newCas),
    delta: op >= Op.INCREMENT && hexOf(command.delta),
    initial: op >= Op.INCREMENT && command.has(Option.VIVIFY) && hexOf(command.initial),
  };
}

export class Recorder {
  /** Replies as text, "close", and objects for the rest. */
  events = [];
  counters = new Float64Array(Counter.COUNT);
  #decoder;
  #onCommand;
  #start = 0;
  #end = 0;
  #skipBytes = 0;
  #gathering;
  #isClosed = false;

  constructor({ choice = "auto", auth = "none", credentials = [], onCommand, logRequest } = {}) {
    const settings = { maxItemBytes: MAX_ITEM_BYTES, auth, credentials, counters: this.counters };
    this.#decoder = createDecoder(choice, { ...settings, logRequest }, this, 7);
    this.#onCommand = onCommand;
  }

  /** Gives the events so far. Only one Recorder may be fed at a time. */
  feed(...pieces) {
    for (const piece of pieces) {
      // What is left moves, as it does in a server, and LFs lie in wait for a read past the end.
      if (this.#start > 0) input.bytes.copyWithin(0, this.#start, this.#end);
      this.#end -= this.#start;
      this.#start = 0;
      this.#end += Buffer.from(piece, "latin1").copy(input.bytes, this.#end);
      input.bytes.fill("\r\n", this.#end, this.#end + 32);
      while (!this.#isClosed && this.#step());
    }
    return this.events;
  }

  #step() {
    const before = this.#start;
    if (this.#skipBytes > 0) {
      this.#start = Math.min(this.#end, before + this.#skipBytes);
      this.#skipBytes -= this.#start - before;
    } else if (this.#gathering) {
      this.#finishGathering();
    } else {
      this.#start = this.#decoder.decode(input, before, this.#end);
      if (!(this.#start >= before && this.#start <= this.#end)) throw new Error("Left its input");
    }
    return this.#start > before;
  }

  #finishGathering() {
    const { valueBytes, trailerBytes } = this.#gathering;
    const valueEnd = this.#start + valueBytes;
    if (valueEnd + trailerBytes > this.#end) return;
    this.events.push({ gathered: digestOf(input.bytes.subarray(this.#start, valueEnd)) });
    const isWhole = "\r\n".startsWith(textAt(input, valueEnd, trailerBytes));
    const command = new Command();
    unpackCommand(parked, 0, command);
    this.#gathering = undefined;
    this.#start = valueEnd + trailerBytes;
    this.#decoder.finishValue(command, isWhole);
  }

  execute(command) {
    this.events.push(describe(command));
    this.#onCommand?.(command);
  }

  gather(command, trailerBytes) {
    packCommand(command, parked, 0);
    this.#gathering = { valueBytes: command.value.sizeBytes, trailerBytes };
  }

  reply(bytes) {
    this.events.push(Buffer.from(bytes).toString("latin1"));
  }

  skip(bytes) {
    this.#skipBytes = bytes;
  }

  admin(request) {
    this.events.push(request);
  }

  close() {
    this.events.push("close");
    this.#isClosed = true;
  }
}
