import { consoleLog } from "../schema/log.ts";
import { canonicalPath } from "../schema/path.ts";
import { messageOf, problemResponse, Refusal } from "../schema/refusal.ts";
import { RESERVED_SEGMENTS } from "../schema/route-pattern.ts";
import { answerPreflight, applyCors, isPreflight } from "./cors.ts";
import type { Denied } from "./decide.ts";
import { logDecision } from "./decision-log.ts";
import type { Env } from "./env.ts";
import { gateway } from "./gateway.ts";
import { type Isolate, startIsolate } from "./isolate.ts";
import { ownRoutes, SYNC_PATH } from "./own-routes.ts";
import { signInRedirect } from "./sign-in-redirect.ts";
import type { State } from "./state/catch-up.ts";
import type { Visit } from "./visit.ts";

export { Hub } from "./hub/hub.ts";

let running: Isolate | undefined;

export default {
  async fetch(request: Request, env: Env, context: ExecutionContext): Promise<Response> {
    const arrival = {
      request,
      method: request.method,
      url: new URL(request.url),
      requestId: crypto.randomUUID(),
      clientAddress: request.headers.get("cf-connecting-ip") ?? env.POSTERN_DEFAULT_CLIENT_ADDRESS,
      turn: { now: Date.now, waitUntil: (work: Promise<unknown>) => context.waitUntil(work) },
    };
    const refuse = (denied: Denied): Response => {
      logDecision(consoleLog, running?.mirror.lastConfig, arrival, denied);
      return problemResponse(denied.refusal, arrival.requestId);
    };

    let response: Response;
    try {
      const isolate = running ?? (await start(env));
      const state =
        arrival.url.pathname === SYNC_PATH ? undefined : await isolate.mirror.current(arrival.turn);
      const path = canonicalPath(arrival.url.pathname);
      if (state instanceof Refusal) response = refuse({ refusal: state });
      else if (path instanceof Refusal) response = refuse({ refusal: path });
      else response = await serve({ ...arrival, path, isolate }, state, refuse);
    } catch (error) {
      const code = running ? "internal_error" : "not_ready";
      response = refuse({
        refusal: new Refusal(code, "The edge failed; its log has the cause.", { hint: messageOf(error) }),
      });
    }
    response.headers.set("x-request-id", arrival.requestId);
    // Even a 503 carries CORS headers, so that a page can read why.
    const cors = running?.mirror.lastConfig?.cors;
    if (cors) applyCors(response.headers, request.headers.get("origin"), cors);
    return response;
  },
} satisfies ExportedHandler<Env>;

/** Requests that arrive together each start one, as they may not share a promise. The first to finish is kept. */
async function start(env: Env): Promise<Isolate> {
  const started = await startIsolate(env);
  running ??= started;
  return running;
}

async function serve(
  visit: Visit,
  state: State | undefined,
  refuse: (denied: Denied) => Response,
): Promise<Response> {
  const cors = state?.rules.config.cors;
  if (cors && isPreflight(visit.request)) {
    const answer = answerPreflight(visit.request, cors);
    return answer instanceof Refusal ? refuse({ refusal: answer }) : answer;
  }
  if (!state || RESERVED_SEGMENTS.includes(visit.path.segments[0] ?? "")) {
    return ownRoutes.fetch(visit.request, { visit, state, refuse: (refusal) => refuse({ refusal }) });
  }
  const answer = await gateway(visit, state);
  if (answer instanceof Response) return answer;
  const problem = refuse(answer);
  const canSignIn = state.rules.settings.browserSignIn || visit.isolate.env.POSTERN_DEV;
  return (canSignIn && signInRedirect(visit.request, visit.url, answer.refusal)) || problem;
}
