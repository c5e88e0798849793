import { type Command, Dialect } from "../shard/command";
import type { Result } from "../shard/result";
import { encodeBinary } from "./binary/encode";
import type { ReplyWriter } from "./codec";
import { encodeMeta } from "./meta/encode";
import { encodeText } from "./text/encode";

/** Writes the reply to a command, which may be no bytes at all, and ends it exactly once. */
export function encodeReply(command: Command, result: Result, writer: ReplyWriter): void {
  if (command.dialect === Dialect.TEXT) encodeText(command, result, writer);
  else if (command.dialect === Dialect.META) encodeMeta(command, result, writer);
  else encodeBinary(command, result, writer);
}
