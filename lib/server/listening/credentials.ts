import { OperatorError } from "../../base/operator-error";
import { lineError, readTextLines, type TextLine } from "../../base/text-file";
import type { Credential } from "../../protocol/codec";

const WHAT = "password file";

/** Reads `user:password` lines. A user may appear twice, which lets a password be rotated. */
export function readCredentials(path: string): Credential[] {
  const credentials = readTextLines(path, WHAT).map((line) => parseCredential(path, line));
  if (credentials.length === 0) {
    throw new OperatorError(`The ${WHAT} ${path} names no user. Add a line of user:password.`);
  }
  return credentials;
}

function parseCredential(path: string, line: TextLine): Credential {
  const refuse = (problem: string) =>
    lineError(path, WHAT, line, `${problem}. Write it as user:password.`);
  const colon = line.text.indexOf(":");
  if (colon < 0) throw refuse("it has no colon");
  const user = line.text.slice(0, colon).trim();
  const password = line.text.slice(colon + 1).trim();
  if (user === "") throw refuse("the user is empty");
  if (password === "") throw refuse("the password is empty");
  return { user, password };
}
