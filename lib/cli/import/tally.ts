import { percentEncode } from "../../base/escape";
import { formatBytes } from "../../base/format-bytes";
import { type Outcome, Refusal } from "./item";

export const formatCount = (count: number): string => count.toLocaleString("en-US");

const REASONS_TO_SKIP = {
  present: "were there already",
  gone: "expired or went meanwhile",
  stale: "are stale or being refreshed",
  refused: "were refused",
};

/** What has become of the keys so far, and how to say it. */
export class Tally {
  readonly counts = { copied: 0, present: 0, gone: 0, stale: 0, refused: 0 };
  /** Of the values that were read from the source. */
  readBytes = 0;
  private firstRefusal: Refusal | undefined;

  note(outcome: Outcome, times = 1): void {
    if (outcome instanceof Refusal) this.firstRefusal ??= outcome;
    this.counts[outcome instanceof Refusal ? "refused" : outcome] += times;
  }

  progress(total: number, seconds: number): string {
    const done = Object.values(this.counts).reduce((sum, count) => sum + count);
    const share = `${formatCount(done)} of ${formatCount(total)} keys`;
    if (done === 0) return `Copying: ${share}`;
    const speed = `${formatCount(Math.round(done / seconds))}/s, ${formatBytes(this.readBytes / seconds)}/s`;
    const leftSeconds = Math.ceil(((total - done) * seconds) / done);
    const left = leftSeconds < 120 ? `${leftSeconds} s` : `${Math.round(leftSeconds / 60)} min`;
    return `Copying: ${share} (${Math.floor((100 * done) / total)}%), ${speed}, ${left} left`;
  }

  summary(total: number, seconds: number): string {
    const copied = `Copied ${formatCount(this.counts.copied)} of ${formatCount(total)} items`;
    const skips = Object.entries(REASONS_TO_SKIP).flatMap(([name, reason]) => {
      const count = this.counts[name as keyof typeof REASONS_TO_SKIP];
      return count > 0 ? `${formatCount(count)} ${reason}` : [];
    });
    const rest = skips.length > 0 ? ` Of the rest, ${skips.join(", ")}.` : "";
    return `${copied} in ${seconds.toFixed(1)} s.${rest}`;
  }

  /** Undefined if nothing was refused. */
  complaint(): string | undefined {
    if (!this.firstRefusal) return undefined;
    const { key, reason } = this.firstRefusal;
    const cure = /too large/i.test(reason) ? "Raise its -I, and run" : "To retry them, run";
    return `Not every item was copied. The first refused is ${percentEncode(key)}: ${reason}. ${cure} this again.`;
  }
}
