import { setTimeout as sleep } from "node:timers/promises";
import { send, times } from "../../stack/http.js";
import { load, PATH } from "../load.js";
import { startPostern } from "../postern.js";
import { line, spread, target } from "../report.js";
import { tokenFile } from "../tokens.js";

const TRIALS = 200;
const AT_ONCE = 8;
const WATCH_MS = 1500;

/** Revokes tokens while wrk saturates the isolate, and keeps trying each past the bound. */
export async function revocation(rig) {
  const { url, admin } = await startPostern(rig);
  const background = load(url, tokenFile(rig, 1000), { seconds: 600 });

  async function trial() {
    const { id, token } = await admin("POST /v1/tokens", { type: "bearer", roles: ["reader"] });
    const verdict = async () => (await send(url, PATH, { token })).verdict;
    if ((await verdict()) !== "200") throw new Error("A valid token was refused");
    await sleep(Math.random() * 500);
    const { delivered } = await admin("POST /v1/revocations", { tokenId: id });
    if (!delivered) throw new Error("A revocation was not delivered");
    const acknowledged = performance.now();
    const times = { lastAccepted: 0, firstRefused: undefined };
    for (let sent = 0; sent < WATCH_MS; sent = performance.now() - acknowledged) {
      const answer = await verdict();
      if (answer === "200") times.lastAccepted = sent;
      else if (answer === "401 token_revoked") times.firstRefused ??= performance.now() - acknowledged;
      else throw new Error(`A revoked token got ${answer}`);
      await sleep(10);
    }
    return { ...times, firstRefused: times.firstRefused ?? Infinity };
  }

  const trials = [];
  await times(AT_ONCE, async () => {
    for (let i = 0; i < TRIALS / AT_ONCE; i++) trials.push(await trial());
  }).finally(background.stop);
  line("load beside the trials, requests a second", Math.round((await background).rate));
  line(
    `acknowledgement to refusal in ${trials.length} trials, ms`,
    spread(trials.map(({ firstRefused }) => firstRefused)),
  );
  const latest = Math.max(...trials.map(({ lastAccepted }) => lastAccepted));
  target("the latest request that was accepted, ms", latest, { atMost: 1000, digits: 0 });
}
