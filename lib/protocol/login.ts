import { createHash, timingSafeEqual } from "node:crypto";
import { hostname } from "node:os";
import { Counter } from "../base/stats";
import type { Credential, ProtocolSettings } from "./codec";

/** Makes of a password what a client that knows it would send. */
type Prover = (password: Buffer) => Uint8Array;
/** Each user's passwords. A name has one character for each of its bytes. */
type Passwords = Map<string, Buffer[]>;

const passwordsOf = new WeakMap<readonly Credential[], Passwords>();
/** Tried for a user who does not exist, so that the time taken does not tell who does. */
const DECOY = [Buffer.alloc(16)];

/** Digests have one length, so comparing them does not reveal a secret's. */
const digest = (bytes: Uint8Array) => createHash("sha256").update(bytes).digest();

/** Cyrus SASL adds `@` and the host's name to a user who gives none, so its files have that too. */
function saslNamesOf(user: string): string[] {
  const host = hostname().toLowerCase();
  const at = user.lastIndexOf("@");
  const isOfThisHost = [host, host.split(".")[0]].includes(user.slice(at + 1).toLowerCase());
  return at > 0 && isOfThisHost ? [user, user.slice(0, at)] : [user];
}

function knownPasswords({ credentials, auth }: ProtocolSettings): Passwords {
  let passwords = passwordsOf.get(credentials);
  if (passwords !== undefined) return passwords;
  passwordsOf.set(credentials, (passwords = new Map<string, Buffer[]>()));
  for (const { user, password } of credentials) {
    for (const name of auth === "sasl" ? saslNamesOf(user) : [user]) {
      const key = Buffer.from(name).toString("latin1");
      passwords.set(key, [...(passwords.get(key) ?? []), Buffer.from(password)]);
    }
  }
  return passwords;
}

/** Takes the same time however nearly the proof matches. By default, that is the password itself. */
export function isKnown(
  settings: ProtocolSettings,
  user: Buffer,
  proof: Uint8Array,
  prove: Prover = (password) => password,
): boolean {
  const offered = digest(proof);
  const passwords = knownPasswords(settings).get(user.toString("latin1"));
  let matches = 0;
  for (const password of passwords ?? DECOY) {
    matches += Number(timingSafeEqual(digest(prove(password)), offered));
  }
  return passwords !== undefined && matches > 0;
}

export function countLogin(settings: ProtocolSettings, accepted: boolean): void {
  settings.counters[Counter.auth_cmds]++;
  if (!accepted) settings.counters[Counter.auth_errors]++;
}
