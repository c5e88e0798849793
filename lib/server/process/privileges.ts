import { userInfo } from "node:os";
import { ExitCode, OperatorError } from "../../base/operator-error";

/** Node's types leave these optional, for Windows's sake. */
const identity = process as Required<NodeJS.Process> & {
  initgroups(user: string, group: number): void;
};

/**
 * Becomes the user of -u in two steps. Sockets and storage are opened with that user's rights
 * alone, but root is given up for good only once the workers have loaded their code, which may be
 * installed where the user cannot read. No client is served before that.
 */
export class Privileges {
  /** Undefined unless we are root and are to become somebody else. */
  private readonly uid: number | undefined;

  constructor(user: string | undefined) {
    if (user === undefined || identity.geteuid() !== 0) return;
    try {
      // Node can look up no user but the effective one.
      identity.seteuid(user);
      const { uid, gid } = userInfo();
      identity.seteuid(0);
      identity.initgroups(user, gid);
      identity.setgid(gid);
      this.uid = uid;
    } catch (error) {
      const problem = `Cannot become the user ${user}: ${(error as Error).message}.`;
      throw new OperatorError(`${problem} Give -u an existing user's name.`, ExitCode.USAGE);
    }
  }

  async asUser<T>(work: () => T | Promise<T>): Promise<T> {
    if (this.uid === undefined) return work();
    identity.seteuid(this.uid);
    try {
      return await work();
    } finally {
      identity.seteuid(0);
    }
  }

  dropForGood(): void {
    if (this.uid !== undefined) identity.setuid(this.uid);
  }
}
