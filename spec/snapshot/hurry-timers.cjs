/** Preloaded into a server, it makes any save or load seem long to the main thread. */
const SPEED = 100_000;

if (require("node:worker_threads").isMainThread) {
  const now = performance.now.bind(performance);
  performance.now = () => SPEED * now();
  const { setInterval } = globalThis;
  globalThis.setInterval = (callback, ms) => setInterval(callback, ms / SPEED);
}
