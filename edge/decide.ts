import { accessFor } from "../schema/access.ts";
import { type Credential, findCredential } from "../schema/credential.ts";
import { checkCsrf } from "../schema/csrf.ts";
import type { CanonicalPath } from "../schema/path.ts";
import { authorise } from "../schema/policy.ts";
import { Refusal } from "../schema/refusal.ts";
import type { RouteMatch } from "../schema/router.ts";
import type { Identity } from "../schema/tokens/identity.ts";
import { authenticate } from "./authenticate.ts";
import type { State } from "./state/catch-up.ts";
import type { Mirror, MirrorTurn } from "./state/mirror.ts";

/** A request, as far as a decision needs it. */
export interface Inquiry {
  method: string;
  url: URL;
  path: CanonicalPath;
  headers: Headers;
  /** The time at which the token must be unexpired. */
  validAt: number;
}

export interface Allowed {
  refusal?: undefined;
  match: RouteMatch;
  /** Both are absent on a public route. */
  identity?: Identity;
  credential?: Credential;
}

export interface Denied {
  refusal: Refusal;
  /** What was known by then, for the log. */
  match?: RouteMatch;
  identity?: Identity;
}

export type Decision = Allowed | Denied;

/** The life of a request: route, credential, signature and claims, revocation, policy. */
export async function decide(
  inquiry: Inquiry,
  state: State,
  mirror: Mirror,
  turn: MirrorTurn,
): Promise<Decision> {
  const { method, url, path, headers } = inquiry;
  const { rules, revocations } = state;

  const matches = rules.router.match({ method, host: url.host, path });
  if (matches instanceof Refusal) return { refusal: matches };
  const [match] = matches;
  if (matches.every(({ route }) => route.public)) return { match };

  const credential = findCredential(headers, rules.credentialCookies);
  if (credential instanceof Refusal) return { refusal: credential, match };
  const forged = credential.cookie && checkCsrf(method, url, headers, rules.config.cors);
  if (forged) return { refusal: forged, match };

  const identity = await authenticate(credential, rules, mirror, turn, inquiry.validAt);
  if (identity instanceof Refusal) return { refusal: identity, match };

  const revoked = await revocations.check(identity, turn);
  if (revoked) return { refusal: revoked, match, identity };

  for (const each of matches) {
    const access = accessFor(each);
    const verdict = access && authorise(identity, rules.roles, access);
    if (verdict instanceof Refusal) return { refusal: verdict, match: each, identity };
  }
  return { match, identity, credential };
}
