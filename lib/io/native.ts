import { createRequire } from "node:module";
import { resolve } from "node:path";
import { OperatorError } from "../base/operator-error";

const PACKAGE_FOLDER = resolve(__dirname, "../..");

/**
 * The addon, untyped. Each module that calls it declares the part it uses. It is a copy, because
 * V8 keeps the original as a hash table, and would look each function up for each call.
 */
export const addon: unknown = { ...load() };

/** A binary compiled here, in build/, wins over the prebuilt one for this processor and C library. */
function load(): object {
  const require = createRequire(__filename);
  const loadBestFit = require("node-gyp-build") as (folder: string) => object;
  const path = process.env.DASHCACHED_ADDON;
  try {
    return path === undefined ? loadBestFit(PACKAGE_FOLDER) : (require(path) as object);
  } catch (error) {
    const [cause] = (error as Error).message.split("\n");
    const cure = path === undefined ? compileCure() : "Correct or unset DASHCACHED_ADDON.";
    throw new OperatorError(`Cannot load the addon: ${cause}. ${cure}`);
  }
}

/** `npm run` works where `npm rebuild` does not: no policy on dependencies' scripts applies to it. */
function compileCure(): string {
  const folder = `'${PACKAGE_FOLDER.replaceAll("'", "'\\''")}'`;
  return (
    "Install a C++17 compiler, Linux's headers, make and python3, and compile it with " +
    `\`npm --prefix ${folder} run build -- addon --force\`.`
  );
}
