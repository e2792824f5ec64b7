import { execFileSync } from "node:child_process";
import { rmSync } from "node:fs";
import { expect, onTestFinished, test } from "vitest";
import { followTour, launch, TOUR, untilRunning } from "../stack/command.js";
import { freePort } from "../stack/http.js";
import { machineEnvironment, snapshotOfWorkTree } from "../stack/machine.js";

test("on a fresh clone, npm start alone installs, builds and runs the demo, and Ctrl-C ends it all", async () => {
  const cwd = snapshotOfWorkTree();
  onTestFinished(() => rmSync(cwd, { recursive: true, force: true }));
  const ports = ["--port", await freePort(), "--control-port", await freePort()];
  const run = await untilRunning(
    launch("npm", ["start", "--", ...ports], { cwd, env: machineEnvironment() }),
    280_000,
  );
  expect(await followTour(run)).toMatchObject(TOUR);
  run.signalGroup("SIGINT");
  await run.done;
  await expect.poll(() => run.signalGroup(0)).toBe(false);
  expect(execFileSync("git", ["status", "--porcelain"], { cwd, encoding: "utf8" })).toBe("");
});
