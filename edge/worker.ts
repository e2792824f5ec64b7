import { consoleLog } from "../schema/log.ts";
import { canonicalPath } from "../schema/path.ts";
import { messageOf, problemResponse, Refusal } from "../schema/refusal.ts";
import { RESERVED_SEGMENTS } from "../schema/route-pattern.ts";
import { denialResponse } from "./answer.ts";
import { answerPreflight, applyCors, isPreflight } from "./cors.ts";
import type { Denied } from "./decision.ts";
import type { Env } from "./env.ts";
import { CHECK_PATH, forNginx } from "./forward-auth.ts";
import { gateway } from "./gateway.ts";
import { type Isolate, startIsolate } from "./isolate.ts";
import { METADATA_PATH, resourceMetadata } from "./mcp.ts";
import { ownRoutes, SYNC_PATH } from "./own-routes.ts";
import { signInRedirect } from "./sign-in-redirect.ts";
import type { Place } from "./state/hub-feed.ts";
import { type Arrival, record } from "./visit.ts";

export { Hub } from "./hub/hub.ts";
export { Ledger } from "./ledger.ts";

let running: Isolate | undefined;

export default {
  async fetch(request: Request, env: Env, context: ExecutionContext): Promise<Response> {
    const requestId = crypto.randomUUID();
    const isolate = running ?? (await start(env, request));
    if (isolate instanceof Refusal) return problemResponse(isolate, requestId);

    const arrival: Arrival = {
      request,
      method: request.method,
      url: new URL(request.url),
      requestId,
      clientAddress: request.headers.get("cf-connecting-ip") ?? env.POSTERN_DEFAULT_CLIENT_ADDRESS,
      isolate,
      mirror: isolate.mirror,
      desk: isolate.desk,
      turn: { now: Date.now, waitUntil: (work) => context.waitUntil(work) },
    };
    let response: Response;
    try {
      response = await serve(arrival);
    } catch (error) {
      const extras = { hint: messageOf(error) };
      response = refuse(arrival, {
        refusal: new Refusal("internal_error", "The edge failed; its log has the cause.", extras),
      });
    }

    if (arrival.url.pathname === CHECK_PATH && arrival.url.searchParams.get("proxy") === "nginx")
      response = await forNginx(response);

    response.headers.set("x-request-id", requestId);
    // Even a 503 carries CORS headers, so that a page can read why.
    const cors = isolate.mirror.lastConfig?.cors;
    if (cors) applyCors(response.headers, request.headers.get("origin"), cors);
    return response;
  },
} satisfies ExportedHandler<Env>;

/** Requests that arrive together each start one, as they may not share a promise. The first to finish is kept. */
async function start(env: Env, request: Request): Promise<Isolate | Refusal> {
  try {
    const started = await startIsolate(env, request.cf as Place | undefined);
    running ??= started;
    return running;
  } catch (error) {
    consoleLog("error", "start_failed", { cause: messageOf(error) });
    return new Refusal("not_ready", "The edge cannot start; its log has the cause.");
  }
}

async function serve(arrival: Arrival): Promise<Response> {
  const { request, url, mirror, turn, isolate } = arrival;
  const state = url.pathname === SYNC_PATH ? undefined : await mirror.current(turn);
  if (state instanceof Refusal) return refuse(arrival, { refusal: state });
  const path = canonicalPath(url.pathname);
  if (path instanceof Refusal) return refuse(arrival, { refusal: path });
  const visit = Object.assign(arrival, { path });

  const cors = state?.rules.config.cors;
  if (cors && isPreflight(request)) {
    const answer = answerPreflight(request, cors);
    return answer instanceof Refusal ? refuse(visit, { refusal: answer }) : answer;
  }
  if (!state || RESERVED_SEGMENTS.includes(path.segments[0] ?? "")) {
    return ownRoutes.fetch(request, { visit, state, refuse: (refusal) => refuse(visit, { refusal }) });
  }
  const metadata = path.text.startsWith(METADATA_PATH) && resourceMetadata(state.rules.config, url);
  if (metadata) return metadata;

  const answer = await gateway(visit, state);
  if (answer instanceof Response) return answer;
  const problem = refuse(visit, answer);
  const canSignIn = state.rules.settings.browserSignIn || isolate.env.POSTERN_DEV;
  return (canSignIn && !answer.match?.route.mcp && signInRedirect(request, url, answer.refusal)) || problem;
}

function refuse(arrival: Arrival, denied: Denied): Response {
  record(arrival, denied);
  return denialResponse(denied, arrival.requestId);
}
