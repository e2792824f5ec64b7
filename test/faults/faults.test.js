import { setTimeout as sleep } from "node:timers/promises";
import { expect, test } from "vitest";
import { dice } from "./dice.js";
import { Model } from "./model.js";
import { changesIn, faultsIn } from "./steps.js";
import { BOUND_MS, startWorld } from "./world.js";

const SEEDS = (process.env.FAULT_SEEDS ?? "1").split(",");
const STEPS = Number(process.env.FAULT_STEPS ?? 105);
const CHANGES =
  "issue issue issue delegate delegate delegate revokeTree revokeTree revokeOne revokeSubject rotateToken rotateKey configure".split(
    " ",
  );
const STEPS_A_FAULT = 5;

async function run(seed, steps, patch) {
  const random = dice(seed);
  const world = await startWorld(dice(`${seed} link`), patch);
  const model = new Model(BOUND_MS);
  const changes = changesIn(world, model, random);
  const faults = Object.values(faultsIn(world, model, dice(`${seed} faults`)));
  expect(await changes.configure()).toMatchObject({ delivered: true });
  await changes.issue();

  const probe = async (isolate, token) => {
    const sentAt = performance.now();
    model.judge(token, sentAt, await isolate.request("/orders/1", token));
  };
  // The last isolate is idle, but for a token that has just passed its bound.
  const [busy, idle] = [world.isolates.slice(0, -1), world.isolates.at(-1)];
  let over = false;
  const traffic = (async () => {
    const { pick } = dice(`${seed} traffic`);
    for (const probed = new Set(); !over; await sleep(15)) {
      const due = model.tokens.find((token) => token.refusedFrom < performance.now() && !probed.has(token));
      if (due) probed.add(due);
      await Promise.all(
        due ? world.isolates.map((each) => probe(each, due)) : [probe(pick(busy), pick(model.tokens))],
      );
    }
  })();

  try {
    await probe(idle, model.tokens[0]);
    for (let step = 0; step < steps && model.violations.length === 0; step++) {
      // In turn, so that even a short run meets every fault.
      const fault =
        step % STEPS_A_FAULT === 0 ? faults[(step / STEPS_A_FAULT + 1) % faults.length] : undefined;
      await Promise.all([fault?.(), changes[random.pick(CHANGES)]()]);
      await sleep(random.below(40));
    }
  } finally {
    over = true;
    await traffic;
  }
  return { world, model };
}

test.for(SEEDS)(
  "through faults, nothing acknowledged is lost, nothing revoked passes and nothing valid gets 401 (seed %s)",
  { timeout: 60_000 + STEPS * 500 },
  async (seed) => {
    const { world, model } = await run(seed, STEPS);
    expect(model.violations).toEqual([]);
    const { accepted, refused } = model.judged;
    expect(Math.min(accepted, refused, world.link.mishaps)).toBeGreaterThan(0);

    // The edge loses everything, and nobody tells the control plane.
    world.link.lossy = false;
    for (const isolate of world.isolates) await isolate.setFaults({});
    await world.isolates[0].control({ wipe: true });
    const healthy = async ({ request }) => (await request("/_edge/health")).status;
    await expect.poll(() => healthy(world.isolates[0]), { timeout: 45_000, interval: 200 }).toBe(200);
    await expect.poll(async () => (await world.admin("GET /v1/status")).edge.inSync).toBe(true);
    await sleep(BOUND_MS);
    for (const isolate of world.isolates) await expect.poll(() => healthy(isolate)).toBe(200);

    const { origins } = await world.admin("GET /v1/config");
    expect(Number(origins.api.url.split("/").at(-1))).toBeGreaterThanOrEqual(model.storedVersion);
    for (const token of model.tokens) {
      const { status } = await world.admin(`GET /v1/tokens/${token.id}`);
      if (token.state !== "doubtful") expect(status).toBe(token.state === "valid" ? "active" : "revoked");
      for (const { request } of world.isolates) {
        expect((await request("/orders/1", token)).verdict).toBe(
          status === "active" ? "200" : "401 token_revoked",
        );
      }
    }
  },
);

test("the run catches an isolate that answers before it has refreshed an old copy", async () => {
  const { model } = await run("planted", 200, [" || age >= maxAge)", ")"]);
  expect(model.violations).toContainEqual(
    expect.stringMatching(/accepted past the bound|served by a config older/),
  );
});
