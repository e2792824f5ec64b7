import type { Server } from "node:http";
import { getRequestListener } from "@hono/node-server";
import { withDeadline } from "../../schema/flight.ts";
import { createApp } from "../app.ts";
import type { Plane } from "../plane.ts";
import { CHORES, runChore } from "../upkeep.ts";

const DRAIN_MS = 1000;

/** Answers the server's requests and runs the background work. Returns a function that stops both, after the calls under way. */
export function servePlane(plane: Plane, server: Server): () => Promise<void> {
  const app = createApp(plane.dev);
  const listener = getRequestListener((request) => app.fetch(request, { plane }), {
    overrideGlobalObjects: false,
  });
  server.removeAllListeners("request").on("request", listener);

  const timers = CHORES.map((chore) => {
    let busy = false;
    return setInterval(() => {
      if (busy) return;
      busy = true;
      plane.waitUntil(
        runChore(plane, chore).finally(() => {
          busy = false;
        }),
      );
    }, chore.everyMs);
  });
  return async () => {
    for (const timer of timers) clearInterval(timer);
    const closed = new Promise((done) => server.close(done));
    await withDeadline("A call", DRAIN_MS, closed).catch(() => server.closeAllConnections());
  };
}
