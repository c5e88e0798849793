import { createHash, timingSafeEqual } from "node:crypto";
import { Counter } from "../base/stats";
import type { Credential, ProtocolSettings } from "./codec";

const digestsOf = new WeakMap<readonly Credential[], Buffer[]>();

/** Digests have one length, so comparing them does not reveal a secret's. */
function digest(user: Uint8Array, password: Uint8Array): Buffer {
  return createHash("sha256").update(`${user.length}:`).update(user).update(password).digest();
}

function knownDigests(credentials: readonly Credential[]): Buffer[] {
  let digests = digestsOf.get(credentials);
  if (digests === undefined) {
    digests = credentials.map((each) => digest(Buffer.from(each.user), Buffer.from(each.password)));
    digestsOf.set(credentials, digests);
  }
  return digests;
}

/** Takes the same time whichever entry matches, and however nearly. */
export function isKnown(
  settings: ProtocolSettings,
  user: Uint8Array,
  password: Uint8Array,
): boolean {
  const offered = digest(user, password);
  let matches = 0;
  for (const known of knownDigests(settings.credentials)) {
    matches += Number(timingSafeEqual(known, offered));
  }
  return matches > 0;
}

export function countLogin(settings: ProtocolSettings, accepted: boolean): void {
  settings.counters[Counter.auth_cmds]++;
  if (!accepted) settings.counters[Counter.auth_errors]++;
}
