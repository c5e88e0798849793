import { type Block, NO_BLOCK, copy } from "../../io/block";
import { ExtentUnit } from "../extent-unit";
import { RoughExpiry } from "./rough-expiry";

/** All that RAM keeps of a cold item. Fields are byte offsets. */
export const enum ColdLayout {
  TAG = 0, //        u16, bits of the key's hash that did not pick its bucket
  EXTENT_LOW = 2, // u32, in units of 4 bytes
  PACKED = 6, //     u32, cut as `Packed` says
  BYTES = 10,
}

/** From the lowest bit: 8 more of the extent, 12 of the record's size, a RoughExpiry, 3 marks. */
const enum Packed {
  EXTENT_HIGH_MASK = 0xff,
  SIZE_SHIFT = 8,
  SIZE_MASK = 0xfff,
  EXPIRY_SHIFT = 20,
  EXPIRY_MASK = (1 << RoughExpiry.BITS) - 1,
  MARKS_SHIFT = 29,
  MARKS_MASK = 7,
}

export const enum ColdLimit {
  /** Enough for any inline value with its key and its head. */
  RECORD_MAX_BYTES = Packed.SIZE_MASK * ExtentUnit.BYTES,
}

/** What can happen to an item without its record being written again. */
export const enum ColdMark {
  NONE = 0,
  FETCHED = 1,
  READ_SINCE_STASH = 2,
  /** It was cold at the moment of the running snapshot, which has yet to write it. */
  UNSAVED = 4,
}

/** A window on one entry of the cold index. It is valid until the index next gains or loses one. */
export class ColdEntry {
  bucket = 0;
  /** Its place in the bucket. */
  index = 0;
  block: Block = NO_BLOCK;
  at = 0;

  get tag(): number {
    return this.block.view.getUint16(this.at + ColdLayout.TAG, true);
  }

  get extent(): number {
    const low = this.block.view.getUint32(this.at + ColdLayout.EXTENT_LOW, true);
    return (low + (this.packed & Packed.EXTENT_HIGH_MASK) * 2 ** 32) * ExtentUnit.BYTES;
  }
  set extent(extent: number) {
    const units = extent / ExtentUnit.BYTES;
    this.block.view.setUint32(this.at + ColdLayout.EXTENT_LOW, units >>> 0, true);
    this.setBits(0, Packed.EXTENT_HIGH_MASK, Math.floor(units / 2 ** 32));
  }

  get recordBytes(): number {
    return ((this.packed >> Packed.SIZE_SHIFT) & Packed.SIZE_MASK) * ExtentUnit.BYTES;
  }

  get roughExpiry(): number {
    return (this.packed >> Packed.EXPIRY_SHIFT) & Packed.EXPIRY_MASK;
  }
  set roughExpiry(roughExpiry: number) {
    this.setBits(Packed.EXPIRY_SHIFT, Packed.EXPIRY_MASK, roughExpiry);
  }

  get marks(): number {
    return this.packed >>> Packed.MARKS_SHIFT;
  }
  set marks(marks: number) {
    this.setBits(Packed.MARKS_SHIFT, Packed.MARKS_MASK, marks);
  }

  has(mark: ColdMark): boolean {
    return (this.marks & mark) !== 0;
  }

  /** Writes a new entry, which has no marks and never expires. */
  initialize(tag: number, extent: number, recordBytes: number): void {
    const { view } = this.block;
    const size = (recordBytes / ExtentUnit.BYTES) << Packed.SIZE_SHIFT;
    view.setUint16(this.at + ColdLayout.TAG, tag, true);
    view.setInt32(this.at + ColdLayout.PACKED, size, true);
    this.extent = extent;
  }

  /** Copies the entry this many places back, over one that has gone. The window stays where it is. */
  moveDown(places: number): void {
    const { block, at } = this;
    if (places > 0) copy(block, at - places * ColdLayout.BYTES, block, at, ColdLayout.BYTES);
  }

  private get packed(): number {
    return this.block.view.getInt32(this.at + ColdLayout.PACKED, true);
  }

  private setBits(shift: number, mask: number, bits: number): void {
    const packed = (this.packed & ~(mask << shift)) | (bits << shift);
    this.block.view.setInt32(this.at + ColdLayout.PACKED, packed, true);
  }
}
