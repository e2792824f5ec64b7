import { readBounded } from "../schema/bounded-body.ts";
import type { Origin } from "../schema/config/routes.ts";
import { Refusal } from "../schema/refusal.ts";
import { markDeprecated } from "./answer.ts";
import { identityHeaders } from "./assertion.ts";
import { decide } from "./decide.ts";
import type { Decision, Denied, Inquiry } from "./decision.ts";
import { forward } from "./proxy/forward.ts";
import { outboundHeaders, removeCredentials } from "./proxy/headers.ts";
import type { Recheck } from "./proxy/watch.ts";
import type { State } from "./state/catch-up.ts";
import { record, type Visit } from "./visit.ts";

/** The proxy's front on `decide`: a request that is allowed goes to its origin. */
export async function gateway(visit: Visit, state: State): Promise<Response | Denied> {
  const { request, method, url, path, turn } = visit;
  const readBody: Inquiry["readBody"] = (maxBytes) => readBounded(request, maxBytes);
  const inquiry: Inquiry = { method, url, path, headers: request.headers, validAt: turn.now(), readBody };
  const decision = await decide(inquiry, state, visit);
  if (decision.refusal) return decision;
  record(visit, decision);

  const { rules, match, identity, credential, body } = decision;
  const { route } = match;
  const origin = rules.config.origins[route.origin] as Origin;
  const headers = outboundHeaders(request.headers, visit);
  if (route.mcp || !(route.forwardCredential ?? origin.forwardCredential))
    removeCredentials(headers, rules, credential);
  if (identity) {
    for (const [name, value] of await identityHeaders(identity, route.origin, rules, turn.now()))
      headers.set(name, value);
  }

  const recheck = identity && recheckFor(visit, { ...inquiry, ongoing: { credential } });
  const answer = await forward(request, { origin, url, path: path.text, headers, body, recheck });
  if (answer instanceof Refusal) return { refusal: answer, match, identity };
  markDeprecated(answer.headers, identity);
  return answer;
}

function recheckFor(visit: Visit, inquiry: Inquiry): Recheck {
  return async (endless) => {
    const { mirror } = visit;
    const turn = { ...visit.turn, longLived: true };
    const state = await mirror.current(turn);
    const validAt = endless ? turn.now() : inquiry.validAt;
    const decision: Decision =
      state instanceof Refusal
        ? { refusal: state }
        : await decide({ ...inquiry, validAt }, state, { mirror, turn });
    if (decision.refusal) record(visit, decision);
    return decision.refusal;
  };
}
