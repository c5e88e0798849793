/** The timing of the sweeps that free dead items: the table's, and the cold index's. */
export const enum Sweep {
  /** A sweep starts this long after it has cause, so that one serves many items. */
  DELAY_MS = 1000,
  FLUSH_DELAY_MS = 100,
  /** Between slices that find little, which keeps a sweep to a few percent of the core. */
  SLICE_PAUSE_MS = 2,
}
