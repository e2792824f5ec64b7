import { startBaseline } from "../baselines.js";
import { alternate, CONNECTIONS, lengthOf, load } from "../load.js";
import { startPostern } from "../postern.js";
import { line, printRates, spread, target } from "../report.js";
import { tokenFile } from "../tokens.js";

/** Both get half of the load that Postern can take. */
export async function latency(rig) {
  const contenders = { Postern: (await startPostern(rig)).url, bare: await startBaseline(rig, "bare") };
  const tokens = tokenFile(rig, 1000);
  for (const url of Object.values(contenders)) await load(url, tokens, lengthOf(0, rig));
  const { rate } = await load(contenders.Postern, tokens, lengthOf(0, rig));
  line("Postern at full load, requests a second", Math.round(rate));
  // wrk has no rate limit, so each connection pauses. About a millisecond of each turn goes to the request.
  const pauseMs = (CONNECTIONS / (rate / 2)) * 1000 - 1;
  const results = await alternate(rig.rounds, contenders, (url) =>
    load(url, tokens, { seconds: 2 * rig.seconds, pauseMs }),
  );
  printRates(results);
  for (const [share, atMost] of Object.entries({ p50: 0.2, p99: 2 })) {
    for (const [name, runs] of Object.entries(results))
      line(
        `${name}, ${share} in ms`,
        spread(
          runs.map((run) => run[share]),
          2,
        ),
      );
    target(
      `added at ${share}, ms`,
      results.Postern.map((run, i) => run[share] - results.bare[i][share]),
      { atMost },
    );
  }
}
