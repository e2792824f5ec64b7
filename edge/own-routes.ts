import { Hono } from "hono";
import { Refusal } from "../schema/refusal.ts";
import { RELAY_HEADER, signProof } from "../schema/sync.ts";
import { answerFeed } from "./feed-route.ts";
import { CHECK_PATH, forwardAuth } from "./forward-auth.ts";
import { forward } from "./proxy/forward.ts";
import { outboundHeaders } from "./proxy/headers.ts";
import type { State } from "./state/catch-up.ts";
import { FEED_PATH } from "./state/feed.ts";
import { receivePush } from "./sync.ts";
import type { Visit } from "./visit.ts";

interface Bindings {
  visit: Visit;
  /** Undefined only for `/_edge/sync`, which is how state arrives. */
  state: State | undefined;
  refuse(refusal: Refusal): Response;
}

export const SYNC_PATH = "/_edge/sync";

const CONTROL_PLANE = { timeoutSeconds: 30, maxBodyBytes: 1024 * 1024 };

/** `/_edge/*` and `/_auth/*`. It routes on the canonical path, never on Hono's partly decoded one. */
export const ownRoutes = new Hono<{ Bindings: Bindings }>({
  getPath: (_, options) => options?.env?.visit.path.text ?? "/",
});

ownRoutes.post(SYNC_PATH, async ({ env: { visit, refuse } }) => {
  const answer = await receivePush(visit.request, visit.isolate.env, visit.isolate.sealer);
  return answer instanceof Refusal ? refuse(answer) : Response.json(answer);
});

ownRoutes.all(CHECK_PATH, ({ env: { visit, state } }) => forwardAuth(visit, state as State));

ownRoutes.post(FEED_PATH, async ({ env: { visit, state, refuse } }) => {
  const answer = await answerFeed(visit, state as State);
  return answer instanceof Refusal ? refuse(answer) : answer;
});

ownRoutes.get("/_edge/health", (c) => c.json({ status: "ok" }, 200, { "cache-control": "no-store" }));

ownRoutes.get("/_auth/jwks.json", (c) =>
  c.json({ keys: c.env.state?.rules.settings.publicKeys ?? [] }, 200, {
    "cache-control": "public, max-age=60",
  }),
);

ownRoutes.all("/_auth/*", async ({ env: { visit, refuse } }) => {
  const { request, url, path, isolate } = visit;
  const controlUrl = isolate.env.POSTERN_CONTROL_URL;
  if (path.hasEncodedSlash) return refuse(new Refusal("bad_path", "The path has an encoded slash (%2F)."));
  if (!controlUrl) return refuse(new Refusal("not_ready", "POSTERN_CONTROL_URL is not set on the edge."));
  const headers = outboundHeaders(request.headers, visit);
  const provenance = { origin: url.origin, address: visit.clientAddress ?? "" };
  headers.set(RELAY_HEADER, await signProof(isolate.sealer, "relay", provenance, visit.turn.now()));
  // A form that is only passing through to have its cookies refreshed: its body is for the origin alone.
  const passing = path.text === "/_auth/resume";
  if (passing) headers.delete("content-length");
  const answer = await forward(passing ? new Request(url, { method: request.method }) : request, {
    origin: { ...CONTROL_PLANE, url: controlUrl },
    url,
    path: path.text,
    headers,
  });
  return answer instanceof Refusal ? refuse(answer) : answer;
});

ownRoutes.notFound((c) => c.env.refuse(new Refusal("not_found", "The edge has no such route of its own.")));

ownRoutes.onError((error) => {
  throw error;
});
