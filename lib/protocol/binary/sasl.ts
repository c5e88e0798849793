/** SASL with the mechanisms PLAIN (RFC 4616) and CRAM-MD5 (RFC 2195). */

import { createHmac, getFips, randomBytes } from "node:crypto";
import { ProtocolLimit } from "../limits";
import { countLogin, isKnown } from "../login";
import { type DecoderState, Expecting } from "../state";
import { BinaryStatus, Opcode } from "./packet";
import type { Request } from "./request";

const PLAIN = "PLAIN";
const CRAM_MD5 = "CRAM-MD5";
const NONCE_BYTES = 16;

/** OpenSSL has no MD5 in FIPS mode. */
const mechanisms = () => (getFips() ? [PLAIN] : [PLAIN, CRAM_MD5]);

export function isSasl(opcode: Opcode): boolean {
  return opcode >= Opcode.SASL_LIST && opcode <= Opcode.SASL_STEP;
}

/** Returns as `decode` does. */
export function decodeSasl(state: DecoderState, request: Request, end: number): number {
  if (request.opcode === Opcode.SASL_LIST) {
    if (request.bodyBytes !== 0) return request.reject(state);
    return request.answer(state, { value: mechanisms().join(" ") });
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

  const mechanism = request.keyText();
  const message = request.input.bytes.subarray(request.valueAt, request.end);
  const isFirst = request.opcode === Opcode.SASL_AUTH;
  // A challenge is good for one answer, so none can be replayed or tried twice.
  const { challenge } = state;
  state.challenge = undefined;
  if (isFirst && mechanism === CRAM_MD5 && mechanisms().includes(CRAM_MD5)) {
    state.challenge = `<${randomBytes(NONCE_BYTES).toString("hex")}@dashcached>`;
    state.expecting = Expecting.BINARY_LOGIN;
    return request.answer(state, { status: BinaryStatus.AUTH_CONTINUE, value: state.challenge });
  }
  const accepted = isFirst
    ? mechanism === PLAIN && checkPlain(state, message)
    : challenge !== undefined && checkCramMd5(state, challenge, message);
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

/** The message is the user, a space, and in hex the challenge's HMAC under the password. */
function checkCramMd5(state: DecoderState, challenge: string, message: Buffer): boolean {
  const spaceAt = message.lastIndexOf(" ");
  if (spaceAt < 0) return false;
  return isKnown(
    state.settings,
    message.subarray(0, spaceAt),
    message.subarray(spaceAt + 1),
    (password) => Buffer.from(createHmac("md5", password).update(challenge).digest("hex")),
  );
}
