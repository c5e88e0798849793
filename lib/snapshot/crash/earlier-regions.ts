import { RegionField } from "../region-entry";
import type { SavedRegions } from "../saved-regions";
import { placeAt } from "./catalog-format";

/** The regions that a dead run had in use, by the numbers that its notes or its catalog give them. */
export class EarlierRegions {
  private entries = new Uint8Array(0);
  private view = new DataView(this.entries.buffer);
  /** Larger is younger, and 0 stands for no region. */
  private ages = new Float64Array(0);

  /** No region's number is this high. */
  get limit(): number {
    return this.ages.length;
  }

  ageOf(region: number): number {
    return region < this.limit ? this.ages[region] : 0;
  }

  /** Takes a region's entry, in place of any earlier one. Returns its number. */
  set(from: DataView, at: number, age: number): number {
    const region = from.getUint32(at + RegionField.NUMBER, true);
    if (region >= this.limit) this.grow(Math.ceil(1.25 * (region + 1)));
    for (let done = 0; done < RegionField.SIZE_BYTES; done += 4) {
      this.view.setInt32(
        region * RegionField.SIZE_BYTES + done,
        from.getInt32(at + done, true),
        true,
      );
    }
    this.ages[region] = age;
    return region;
  }

  /** Where the region's slot is in the catalog of that run, which had so many files. */
  placeOf(region: number, fileCount: number): number {
    const at = region * RegionField.SIZE_BYTES;
    const file = this.view.getUint16(at + RegionField.FILE, true);
    return placeAt(file, this.view.getUint32(at + RegionField.INDEX_IN_FILE, true), fileCount);
  }

  /** Hands them to this run's log. Returns the numbers of those that it has, oldest first. */
  handTo(saved: SavedRegions): Int32Array {
    const { ages } = this;
    const all = Int32Array.from(ages.keys()).filter((region) => ages[region] > 0);
    all.sort((a, b) => ages[a] - ages[b]);
    for (const region of all) saved.add(this.view, region * RegionField.SIZE_BYTES);
    saved.link();
    return all.filter((region) => saved.regionFor(region) >= 0);
  }

  private grow(limit: number): void {
    const { entries, ages } = this;
    this.entries = new Uint8Array(limit * RegionField.SIZE_BYTES);
    this.entries.set(entries);
    this.view = new DataView(this.entries.buffer);
    this.ages = new Float64Array(limit);
    this.ages.set(ages);
  }
}
