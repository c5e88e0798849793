import { join } from "node:path";

/** This file runs from benchmarks/build/harness. */
export const BUILD_DIR = join(__dirname, "..");
export const BENCHMARKS_DIR = join(BUILD_DIR, "..");
export const PROJECT_DIR = join(BENCHMARKS_DIR, "..");
