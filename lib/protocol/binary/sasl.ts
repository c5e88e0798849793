/** SASL with the PLAIN mechanism (RFC 4616). */

import { ProtocolLimit } from "../limits";
import { countLogin, isKnown } from "../login";
import { type DecoderState, Expecting } from "../state";
import { BinaryStatus, Opcode } from "./packet";
import type { Request } from "./request";

const MECHANISM = "PLAIN";

export function isSasl(opcode: Opcode): boolean {
  return opcode >= Opcode.SASL_LIST && opcode <= Opcode.SASL_STEP;
}

/** Returns as `decode` does. */
export function decodeSasl(state: DecoderState, request: Request, end: number): number {
  if (request.opcode === Opcode.SASL_LIST) {
    if (request.bodyBytes !== 0) return request.reject(state);
    return request.answer(state, { value: MECHANISM });
  }
  const isWellFormed =
    request.extrasBytes === 0 &&
    request.keyBytes !== 0 &&
    request.valueBytes <= ProtocolLimit.LOGIN_BYTES;
  if (!isWellFormed) return request.reject(state);
  if (request.keyBytes > ProtocolLimit.SASL_MECHANISM_BYTES) {
    return request.refuse(state, BinaryStatus.INVALID);
  }
  if (request.end > end) return state.waitFor(request.start, request.end);

  // PLAIN is over in one message, so there is never a step to take.
  const accepted =
    request.opcode === Opcode.SASL_AUTH &&
    request.keyText() === MECHANISM &&
    checkPlain(state, request.input.bytes.subarray(request.valueAt, request.end));
  countLogin(state.settings, accepted);
  state.expecting = accepted ? Expecting.BINARY : Expecting.BINARY_LOGIN;
  return request.answer(
    state,
    accepted ? { value: "Authenticated" } : { status: BinaryStatus.AUTH_FAILURE },
  );
}

/** The message is `identity NUL user NUL password`. All users may do the same, whoever they act as. */
function checkPlain(state: DecoderState, message: Buffer): boolean {
  const userAt = message.indexOf(0) + 1;
  const passwordAt = message.indexOf(0, userAt) + 1;
  if (passwordAt === 0) return false;
  const user = message.subarray(userAt, passwordAt - 1);
  return isKnown(state.settings, user, message.subarray(passwordAt));
}
