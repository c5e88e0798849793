import { readFileSync } from "node:fs";
import { release } from "node:os";
import { addon } from "./native";

interface ProbeAddon {
  /** Throws unless this many rings can be set up and used at once. */
  probeRings(count: number): void;
  /** Throws unless Linux AIO can be set up and used. */
  probeAio(): void;
}

const native = addon as ProbeAddon;

/** Says why io_uring cannot serve this many threads, or nothing if it can. */
export function probeUring(threads: number): string | undefined {
  try {
    native.probeRings(threads);
    return undefined;
  } catch (error) {
    return explain(error as NodeJS.ErrnoException);
  }
}

/** Says why Linux AIO cannot be used, or nothing if it can. */
export function probeAio(): string | undefined {
  try {
    native.probeAio();
    return undefined;
  } catch (error) {
    const { code, message } = error as NodeJS.ErrnoException;
    if (code === "EAGAIN") return "the host has reached the sysctl fs.aio-max-nr";
    if (code === "ENOSYS") return "this kernel or sandbox does not offer it";
    return code === "EPERM" || code === "EACCES" ? "a security policy denies it" : message;
  }
}

function explain({ code, message }: NodeJS.ErrnoException): string {
  const sysctl = readProc("/proc/sys/kernel/io_uring_disabled").trim();
  const isFiltered = /^Seccomp:\s*2$/m.test(readProc("/proc/self/status"));
  if (code === "EPERM" && (sysctl === "1" || sysctl === "2")) {
    return `the sysctl kernel.io_uring_disabled is ${sysctl}`;
  }
  if ((code === "EPERM" || code === "ENOSYS") && isFiltered) {
    return "a seccomp filter denies it, as Docker's default profile does";
  }
  switch (code) {
    case "ENOSYS":
      return "this kernel was built without it";
    case "EINVAL":
      return `it needs Linux 5.19 or later, and this is ${release()}`;
    case "ENOMEM":
      return "the locked-memory limit (ulimit -l) is too low for a ring per thread";
    case "EPERM":
    case "EACCES":
      return `a security policy denies it (${message})`;
    default:
      return message;
  }
}

function readProc(path: string): string {
  try {
    return readFileSync(path, "latin1");
  } catch {
    return "";
  }
}
