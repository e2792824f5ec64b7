import { Refusal } from "../schema/refusal.ts";
import { checkLifetime, type Identity } from "../schema/tokens/identity.ts";
import { invalid, parseToken } from "../schema/tokens/jwt.ts";
import type { Verified } from "../schema/tokens/outside.ts";
import { checkUsableAtEdge } from "../schema/tokens/own.ts";
import type { Credential } from "./credential.ts";
import type { Mirror, MirrorTurn } from "./state/mirror.ts";
import type { Rules } from "./state/rules.ts";

/** Signature and claims. A token seen before skips the signature, and nothing else. */
export async function authenticate(
  { token, cookie }: Credential,
  rules: Rules,
  mirror: Mirror,
  turn: MirrorTurn,
  validAt: number,
): Promise<Identity | Refusal> {
  const cached = rules.verified.get(token);
  const verified =
    cached && (cached.keyStands?.(turn) ?? true) ? cached : await verify(token, rules, mirror, turn);
  if (verified instanceof Refusal) return verified;
  const { identity } = verified;
  if (cookie !== undefined && cookie !== cookieFor(identity, rules)) {
    return invalid(`The cookie ${cookie} may not carry this issuer's tokens.`);
  }
  return checkLifetime(identity, validAt) ?? identity;
}

async function verify(
  token: string,
  known: Rules,
  mirror: Mirror,
  turn: MirrorTurn,
): Promise<Verified | Refusal> {
  const parsed = parseToken(token);
  if (parsed instanceof Refusal) return parsed;

  let rules = known;
  let verified: Verified | Refusal;
  if (parsed.prefix === undefined) verified = await rules.outside.verify(parsed, turn);
  else {
    const unusable = checkUsableAtEdge(parsed.prefix);
    if (unusable) return unusable;
    if (!rules.own.knows(parsed.kid)) {
      const latest = await mirror.latest(turn);
      if (latest instanceof Refusal) return latest;
      rules = latest.rules;
    }
    const identity = await rules.own.verify(parsed);
    verified = identity instanceof Refusal ? identity : { identity };
  }
  if (!(verified instanceof Refusal)) rules.verified.set(token, verified);
  return verified;
}

function cookieFor(identity: Identity, { config, credentialCookies }: Rules): string | undefined {
  return identity.own
    ? credentialCookies[0]
    : config.issuers.find(({ name }) => name === identity.issuer)?.cookie;
}
