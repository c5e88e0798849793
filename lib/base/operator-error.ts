/** The exit codes that Memcached uses, from sysexits.h. */
export const enum ExitCode {
  FAILURE = 1,
  USAGE = 64,
  OS_ERROR = 71,
}

/** A fault that the operator can mend. Its message is one line with the cause and the cure. */
export class OperatorError extends Error {
  constructor(
    message: string,
    readonly exitCode: number = ExitCode.FAILURE,
  ) {
    super(message);
    this.name = "OperatorError";
  }
}
