import { ItemWalk, type Survey } from "../../insight/census/item-walk";
import { AgeSurvey, BigKeySurvey, PrefixSurvey, SizeSurvey } from "../../insight/census/surveys";
import type { SurveyCalls } from "../control";
import type { CallHandlers, Later } from "./mailbox";
import type { Worker } from "./worker";

/** A shard that has more items than this answers from a sample of them. */
const COUNT_MAX_ITEMS = 2 ** 18;
/** Fewer, since monitoring agents ask for `stats items` every few seconds. */
const AGE_MAX_ITEMS = 2 ** 13;

/** What a worker answers about its items and its traffic. */
export function surveyHandlers(worker: Worker): Pick<CallHandlers, keyof SurveyCalls> {
  const { sampling, clock } = worker;
  const walk =
    <Answer>(survey: Survey<Answer>, maxItems: number): Later<Answer> =>
    (reply) => {
      const items = new ItemWalk(worker.shard.store, survey, maxItems);
      worker.tasks.add(() => {
        const answer = items.slice();
        return answer === undefined ? 0 : void reply(answer);
      });
    };
  return {
    hotKeys: () => sampling.hotKeys.report(clock.nowMs),
    prefixRequests: () => sampling.prefixes.report(clock.nowMs),
    prefixItems: () => walk(new PrefixSurvey(sampling.prefixRule), COUNT_MAX_ITEMS),
    itemSizes: () => walk(new SizeSurvey(), COUNT_MAX_ITEMS),
    longestIdleSeconds: () => walk(new AgeSurvey(), AGE_MAX_ITEMS),
    bigKeys: (count) => walk(new BigKeySurvey(count), Infinity),
  };
}
