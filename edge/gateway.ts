import type { Origin } from "../schema/config/routes.ts";
import { Refusal } from "../schema/refusal.ts";
import { identityHeaders } from "./assertion.ts";
import { type Decision, type Denied, decide, type Inquiry } from "./decide.ts";
import { logDecision } from "./decision-log.ts";
import { forward } from "./proxy/forward.ts";
import { outboundHeaders, removeCredentials } from "./proxy/headers.ts";
import type { Recheck } from "./proxy/watch.ts";
import type { State } from "./state/catch-up.ts";
import type { Visit } from "./visit.ts";

/** The proxy's front on `decide`: a request that is allowed goes to its origin. */
export async function gateway(visit: Visit, state: State): Promise<Response | Denied> {
  const { request, method, url, path, turn, isolate } = visit;
  const { config, settings, credentialCookies } = state.rules;

  const inquiry: Inquiry = { method, url, path, headers: request.headers, validAt: turn.now() };
  const decision = await decide(inquiry, state, isolate.mirror, turn);
  if (decision.refusal) return decision;
  logDecision(isolate.log, config, visit, decision);

  const { match, identity } = decision;
  const origin = config.origins[match.route.origin] as Origin;
  const headers = outboundHeaders(request.headers, visit);
  if (!(match.route.forwardCredential ?? origin.forwardCredential))
    removeCredentials(headers, credentialCookies);
  if (identity) {
    const stated = await identityHeaders(identity, match.route.origin, settings.assertionKey, turn.now());
    for (const [name, value] of stated) headers.set(name, value);
  }
  const recheck = identity && recheckFor(visit, inquiry);
  const answer = await forward(request, { origin, url, path: path.text, headers, recheck });
  return answer instanceof Refusal ? { refusal: answer, match, identity } : answer;
}

function recheckFor(visit: Visit, inquiry: Inquiry): Recheck {
  return async (endless) => {
    const { mirror, log } = visit.isolate;
    const turn = { ...visit.turn, longLived: true };
    const state = await mirror.current(turn);
    const validAt = endless ? turn.now() : inquiry.validAt;
    const decision: Decision =
      state instanceof Refusal
        ? { refusal: state }
        : await decide({ ...inquiry, validAt }, state, mirror, turn);
    if (decision.refusal)
      logDecision(log, state instanceof Refusal ? undefined : state.rules.config, visit, decision);
    return decision.refusal;
  };
}
