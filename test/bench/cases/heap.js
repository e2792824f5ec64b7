import { rmSync } from "node:fs";
import { inspect } from "../inspector.js";
import { load } from "../load.js";
import { startPostern } from "../postern.js";
import { line, median, target } from "../report.js";
import { tokenFile } from "../tokens.js";

const TOKENS = 500_000;
const BATCH = 25_000;

/** Distinct tokens through one isolate. No collection is forced, so the figures include garbage. */
export async function heap(rig) {
  const postern = await startPostern(rig, { inspector: true });
  const call = await inspect(rig, postern);
  const samples = [];
  for (let seen = 0; seen < TOKENS; ) {
    const file = tokenFile(rig, BATCH);
    const running = load(postern.url, file, { seconds: 15 });
    const sampler = setInterval(
      async () => samples.push({ seen, ...(await call("Runtime.getHeapUsage")) }),
      250,
    );
    seen += Math.min(BATCH, (await running.finally(() => clearInterval(sampler))).requests);
    rmSync(file);
  }
  const fifths = Map.groupBy(samples, ({ seen }) => Math.floor((seen / TOKENS) * 5));
  const used = [...fifths.values()].map((part) => part.map(({ usedSize }) => usedSize / 1e6));
  line("median heap in each 100,000 tokens, MB", used.map((part) => median(part).toFixed(0)).join(", "));
  line("peak heap in each 100,000 tokens, MB", used.map((part) => Math.max(...part).toFixed(0)).join(", "));
  target("peak heap, MB", Math.max(...used.flat()), { atMost: 64, digits: 0 });
  line("the last 100,000 ÷ the second", (median(used.at(-1)) / median(used[1])).toFixed(2));
}
