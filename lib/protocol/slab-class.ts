/** There are no slabs here. Commands, dumps and logs that name a class see just one. */
export const enum SlabClass {
  /** The class of every item. */
  ONLY = 1,
  /** The highest that a command may name. */
  MAX = 63,
}
