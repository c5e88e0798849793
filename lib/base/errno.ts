import { getSystemErrorMap } from "node:util";

export function codeOf(error: unknown): string | undefined {
  return (error as NodeJS.ErrnoException).code;
}

/** As in "permission denied (EACCES)", without the path and call that Node's messages repeat. */
export function causeOf(error: unknown): string {
  const { errno, message } = error as NodeJS.ErrnoException;
  return errno !== undefined && getSystemErrorMap().has(errno) ? describeErrno(errno) : message;
}

/** The same for a negative errno. */
export function describeErrno(errno: number): string {
  const known = getSystemErrorMap().get(errno);
  return known ? `${known[1]} (${known[0]})` : `error ${-errno}`;
}
