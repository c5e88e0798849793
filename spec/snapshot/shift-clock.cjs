/** Preloaded into a server, it moves the calendar by CLOCK_SHIFT_SECONDS. */
const now = Date.now;
Date.now = () => now() + 1000 * Number(process.env.CLOCK_SHIFT_SECONDS);
