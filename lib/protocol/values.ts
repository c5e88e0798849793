/** The value that follows a storage command, in any protocol. */

import { BlobAddress } from "../memory/blobs";
import { type Block, NO_BLOCK } from "../io/block";
import { Counter } from "../base/stats";
import { ValueLimit } from "../memory/value";
import { type Command, Dialect, Option } from "../shard/command";
import { nominalItemBytes } from "../shard/commands/item-size";
import type { DecoderState } from "./state";
import { Ascii } from "./text/ascii";
import { BAD_DATA_CHUNK, refuse } from "./text/errors";

/** Takes the value at `valueAt` for the command that began at `start`. Returns as `decode` does. */
export function takeValue(
  state: DecoderState,
  command: Command,
  input: Block,
  start: number,
  valueAt: number,
  valueBytes: number,
  end: number,
): number {
  const trailerBytes = command.dialect === Dialect.BINARY ? 0 : Ascii.CRLF_BYTES;
  const itemBytes = nominalItemBytes(command.key.sizeBytes, valueBytes, command.clientFlags);
  if (itemBytes > state.settings.maxItemBytes) {
    // The key's shard answers, because it may have an old value to remove.
    command.options |= Option.TOO_LARGE;
    command.value.setInline(NO_BLOCK, 0, valueBytes);
    state.sink.execute(command);
    state.sink.skip(valueBytes + trailerBytes);
    return valueAt;
  }
  if (valueBytes > ValueLimit.INLINE_MAX_BYTES) {
    command.value.setBlob(BlobAddress.NONE, valueBytes);
    state.sink.gather(command, trailerBytes);
    return valueAt;
  }

  const valueEnd = valueAt + valueBytes;
  if (valueEnd + trailerBytes > end) return state.waitFor(start, valueEnd + trailerBytes);
  if (trailerBytes === 0 || input.view.getUint16(valueEnd, true) === Ascii.CRLF) {
    command.value.setInline(input, valueAt, valueBytes);
    state.sink.execute(command);
  } else {
    refuseBadTrailer(state, command);
  }
  return valueEnd + trailerBytes;
}

export function finishValue(state: DecoderState, command: Command, isTrailerGood: boolean): void {
  if (isTrailerGood) state.sink.execute(command);
  else refuseBadTrailer(state, command);
}

function refuseBadTrailer(state: DecoderState, command: Command): void {
  state.settings.counters[Counter.cmd_set]++;
  refuse(state, BAD_DATA_CHUNK, command.dialect === Dialect.TEXT && command.has(Option.QUIET));
}
