import { addon } from "./native";

interface DoorbellAddon {
  /** Makes an eventfd, by which any thread can wake the one that waits on it. Close it as a file. */
  createDoorbell: () => number;
  /** Rings that come before the waiter wakes count as one. */
  ringDoorbell: (fd: number) => void;
}

export const { createDoorbell, ringDoorbell } = addon as DoorbellAddon;
