import { createRequire } from "node:module";
import { OperatorError } from "../base/operator-error";

const path = process.env.DASHCACHED_ADDON ?? "../../build/Release/dashcached.node";

/**
 * The addon, untyped. Each module that calls it declares the part it uses. It is a copy, because
 * V8 keeps the original as a hash table, and would look each function up for each call.
 */
export const addon: unknown = { ...load() };

function load(): object {
  try {
    return createRequire(__filename)(path) as object;
  } catch (error) {
    const [cause] = (error as Error).message.split("\n");
    const cure = "Compile it with `npm rebuild dashcached`, or in a clone with `npm run build`.";
    throw new OperatorError(`Cannot load the addon: ${cause}. ${cure}`);
  }
}
