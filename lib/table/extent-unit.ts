/** Extents are multiples of this, which lets the five bytes of a record in RAM reach 4 TiB. */
export const enum ExtentUnit {
  BYTES = 4,
}
