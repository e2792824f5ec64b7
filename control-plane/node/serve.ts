import type { Server } from "node:http";
import { getRequestListener } from "@hono/node-server";
import { createApp } from "../app.ts";
import type { Plane } from "../plane.ts";
import { CHORES, runChore } from "../upkeep.ts";

/** Answers the server's requests and runs the background work. Returns a function that stops both. */
export function servePlane(plane: Plane, server: Server): () => void {
  const listener = getRequestListener(createApp(plane).fetch, { overrideGlobalObjects: false });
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
  return () => {
    for (const timer of timers) clearInterval(timer);
    server.close();
    server.closeAllConnections();
  };
}
