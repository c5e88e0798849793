/** There are no slabs here. Tools that expect them see every item in one class. */

import { SlabClass } from "../protocol/slab-class";
import { type Fields, prefixed, zeros } from "./fields";
import type { Figures } from "./figures";

const PAGE_BYTES = 1024 * 1024;

const ITEM_CONSTANTS = zeros(`number_hot number_warm number_temp age_hot age_warm evicted_active
  tailrepairs lrutail_reflocked moves_within_lru direct_reclaims hits_to_hot hits_to_warm
  hits_to_temp`);

export function itemStats({ totals, gauges }: Figures, ages: Fields): Fields {
  if (gauges.curr_items === 0) return {};
  return prefixed(`items:${SlabClass.ONLY}`, {
    number: gauges.curr_items,
    number_cold: gauges.curr_items,
    ...ages,
    mem_requested: gauges.bytes,
    evicted: totals.evictions,
    evicted_nonzero: totals.evicted_nonzero,
    evicted_unfetched: totals.evicted_unfetched,
    outofmemory: totals.store_no_memory,
    reclaimed: totals.reclaimed,
    expired_unfetched: totals.expired_unfetched,
    crawler_reclaimed: totals.crawler_reclaimed,
    crawler_items_checked: totals.crawler_items_checked,
    moves_to_cold: totals.moves_to_cold,
    moves_to_warm: totals.moves_to_warm,
    hits_to_cold: totals.get_hits,
    ...ITEM_CONSTANTS,
  });
}

/** A chunk is the mean RAM of an item, so that chunks times their size is the RAM in use. */
export function slabStats({ totals, gauges }: Figures): Fields {
  if (gauges.curr_items === 0 && totals.total_items === 0) {
    return { active_slabs: 0, total_malloced: 0 };
  }
  const chunkBytes = Math.max(1, Math.ceil(gauges.bytes / Math.max(1, gauges.curr_items)));
  const chunksPerPage = Math.max(1, Math.floor(PAGE_BYTES / chunkBytes));
  const pages = Math.max(1, Math.ceil(gauges.curr_items / chunksPerPage));
  return {
    ...prefixed(`${SlabClass.ONLY}`, {
      chunk_size: chunkBytes,
      chunks_per_page: chunksPerPage,
      total_pages: pages,
      total_chunks: pages * chunksPerPage,
      used_chunks: gauges.curr_items,
      free_chunks: pages * chunksPerPage - gauges.curr_items,
      free_chunks_end: 0,
      get_hits: totals.get_hits,
      cmd_set: totals.cmd_set,
      delete_hits: totals.delete_hits,
      incr_hits: totals.incr_hits,
      decr_hits: totals.decr_hits,
      cas_hits: totals.cas_hits,
      cas_badval: totals.cas_badval,
      touch_hits: totals.touch_hits,
    }),
    active_slabs: 1,
    total_malloced: gauges.bytes,
  };
}
