import { inspect } from "../inspector.js";
import { load } from "../load.js";
import { startPostern } from "../postern.js";
import { line } from "../report.js";
import { tokenFile } from "../tokens.js";

const SECONDS = 8;
const SHOWN = 25;

/** Where the isolate's time goes, by function. `(program)` is workerd itself: sockets, HTTP and bindings. */
export async function profile(rig) {
  const postern = await startPostern(rig, { inspector: true });
  const call = await inspect(rig, postern);
  await call("Profiler.enable");
  await call("Profiler.setSamplingInterval", { interval: 250 });
  for (const [name, count] of Object.entries({ "1,000 tokens in turn": 1000, "every token new": 100_000 })) {
    const tokens = tokenFile(rig, count);
    await load(postern.url, tokens, { seconds: 5 });
    await call("Profiler.start");
    await load(postern.url, tokens, { seconds: SECONDS });
    const { nodes, samples } = (await call("Profiler.stop")).profile;
    const names = new Map(
      nodes.map(({ id, callFrame }) => [id, callFrame.functionName || `line ${callFrame.lineNumber + 1}`]),
    );
    const shares = [...Map.groupBy(samples, (id) => names.get(id))].sort((a, b) => b[1].length - a[1].length);
    console.log(name);
    for (const [fn, hits] of shares.slice(0, SHOWN))
      line(`  ${fn}`, `${((hits.length / samples.length) * 100).toFixed(1)}%`);
  }
}
