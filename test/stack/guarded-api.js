import { getRequestListener } from "@hono/node-server";
import { Hono } from "hono";
import { postern } from "../../edge/middleware/index.ts";
import { MIDDLEWARE_SECRET } from "./fronts.js";
import { serve } from "./http.js";

/** A Node API with the middleware in it. */
export async function startGuardedApi(stack, options) {
  const app = new Hono();
  app.use(
    await postern({ url: stack.url, secret: MIDDLEWARE_SECRET, origin: "api", log: () => {}, ...options }),
  );
  app.all("*", async (c) => {
    const caller = c.get("caller");
    return c.json({
      caller,
      text: await c.req.text(),
      headers: { "x-postern-subject": caller?.subject, ...c.req.header() },
    });
  });
  return serve(getRequestListener(app.fetch, { overrideGlobalObjects: false }));
}
