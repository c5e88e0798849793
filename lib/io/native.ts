import { createRequire } from "node:module";

const path = process.env.DASHCACHED_ADDON ?? "../../build/Release/dashcached.node";

/** The addon, untyped. Each module that calls it declares the part it uses. */
export const addon: unknown = createRequire(__filename)(path);
