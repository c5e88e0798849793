import type { ExternalAllocator } from "../../flash/external-allocator";

/** Shows `visit` each region of a record that lies in several, and none of any other. */
export function forEachRegionOfSpan(
  allocator: ExternalAllocator,
  extent: number,
  recordBytes: number,
  visit: (region: number) => void,
): void {
  let leftBytes = recordBytes - allocator.roomAt(extent);
  if (leftBytes <= 0) return;
  let region = allocator.regionOf(extent);
  for (visit(region); leftBytes > 0; leftBytes -= allocator.geometry.regionBytes) {
    visit((region = allocator.regions.continuation[region]));
  }
}
