/** What is wrong with a saved file, as a clause: "it is cut short". The caller names the file. */
export class FileError extends Error {
  constructor(
    problem: string,
    /** True if nothing in it says that it was ever ours. */
    readonly isForeign = false,
  ) {
    super(problem);
    this.name = "FileError";
  }
}

export function damageAt(offsetBytes: number): FileError {
  return new FileError(`it is damaged at byte ${offsetBytes}`);
}
