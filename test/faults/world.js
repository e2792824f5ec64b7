import { readFileSync, rmSync } from "node:fs";
import { join } from "node:path";
import { expect, onTestFinished } from "vitest";
import { postern } from "../stack/command.js";
import { startIsolates } from "../stack/edge.js";
import { freePort, send } from "../stack/http.js";
import { startOrigin } from "../stack/origin.js";
import { baseConfig, EDGE_SECRET, MASTER_KEY, tempDir } from "../stack/stack.js";
import { startLossyLink } from "./lossy-link.js";

export const BOUND_MS = 200;

/** Several isolates, and a control plane in a process of its own that pushes over a lossy link. */
export async function startWorld(random, patch) {
  const dir = tempDir();
  const origin = await startOrigin();
  const port = await freePort();
  const controlUrl = `http://127.0.0.1:${port}`;
  const variables = { POSTERN_EDGE_SECRET: EDGE_SECRET, POSTERN_CONTROL_URL: controlUrl };
  const { isolates, miniflare } = await startIsolates({ count: 4, variables, patch });
  const link = await startLossyLink(isolates[0].url, random);
  let control;
  onTestFinished(async () => {
    control?.signalGroup("SIGKILL");
    await Promise.all([miniflare.dispose(), origin.stop(), link.stop()]);
    rmSync(dir, { recursive: true, force: true });
  });

  async function restart() {
    control?.signalGroup("SIGKILL");
    await control?.done;
    const env = { POSTERN_MASTER_KEY: MASTER_KEY, POSTERN_EDGE_SECRET: EDGE_SECRET };
    control = postern(["control", "--data", dir, "--port", port, "--edge-url", link.url], {
      env,
      onEnd() {},
    });
    await expect.poll(() => control.stdout + control.stderr, { timeout: 40_000 }).toContain("is running");
  }
  await restart();
  const token = readFileSync(join(dir, "admin-token"), "utf8").trim();

  /** Undefined if the call failed or had no answer. */
  const succeeded = (answer) =>
    answer.then(
      ({ status, body }) => (status < 300 ? body : undefined),
      () => undefined,
    );
  return {
    isolates,
    link,
    restart,
    database: join(dir, "postern.db"),
    admin(call, json) {
      const [method, path] = call.split(" ");
      return succeeded(send(controlUrl, path, { method, json, token }));
    },
    delegate: (parent, json) =>
      succeeded(isolates[1].request("/_auth/tokens", { token: parent.token, json })),
    config: (version, replicas) => ({
      ...baseConfig({ url: `${origin.url}/${version}` }),
      // With no allowance for a hub that cannot be reached, the bound has no exception.
      revocation: { maxDelaySeconds: BOUND_MS / 1000, maxStaleSeconds: 0, replicas: { weur: replicas } },
    }),
  };
}
