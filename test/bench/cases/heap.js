import { rmSync } from "node:fs";
import { inspect } from "../inspector.js";
import { load } from "../load.js";
import { startPostern } from "../postern.js";
import { line, target } from "../report.js";
import { tokenFile } from "../tokens.js";

const PARTS = 5;
const TOKENS_A_PART = 100_000;
const BATCH = 25_000;

/** Distinct tokens through one isolate. */
export async function heap(rig) {
  const postern = await startPostern(rig, { inspector: true });
  const call = await inspect(rig, postern);
  const usedMb = async () => (await call("Runtime.getHeapUsage")).usedSize / 1e6;
  let peak = 0;
  const live = [];
  for (let seen = 0; live.length < PARTS; ) {
    const file = tokenFile(rig, BATCH);
    const sampler = setInterval(() => usedMb().then((used) => (peak = Math.max(peak, used))), 250);
    const { requests } = await load(postern.url, file, { seconds: 15 }).finally(() => clearInterval(sampler));
    seen += Math.min(BATCH, requests);
    rmSync(file);
    if (seen < (live.length + 1) * TOKENS_A_PART) continue;
    // Taking a snapshot collects all garbage.
    await call("HeapProfiler.takeHeapSnapshot");
    live.push(await usedMb());
  }
  line("live heap after each 100,000 tokens, MB", live.map((mb) => mb.toFixed(1)).join(", "));
  target("live heap, MB", Math.max(...live), { atMost: 64, digits: 0 });
  target("peak with uncollected garbage, MB", peak, { atMost: 64, digits: 0 });
}
