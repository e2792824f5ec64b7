import { type Credential, checkCarrier } from "../schema/credential.ts";
import { Refusal } from "../schema/refusal.ts";
import { checkLifetime, type Identity } from "../schema/tokens/identity.ts";
import { parseToken } from "../schema/tokens/jwt.ts";
import type { Verified } from "../schema/tokens/outside.ts";
import { checkUsableAtEdge } from "../schema/tokens/own.ts";
import type { Mirror, MirrorTurn } from "./state/mirror.ts";
import type { Rules } from "./state/rules.ts";

/** Signature and claims. A token seen before skips the signature, and nothing else. */
export async function authenticate(
  credential: Credential,
  rules: Rules,
  mirror: Mirror,
  turn: MirrorTurn,
  validAt: number,
): Promise<Identity | Refusal> {
  const { token } = credential;
  const cached = rules.verified.get(token);
  const verified =
    cached && (cached.keyStands?.(turn) ?? true) ? cached : await verify(token, rules, mirror, turn);
  if (verified instanceof Refusal) return verified;
  const { identity } = verified;
  return checkCarrier(credential, identity, rules.config) ?? checkLifetime(identity, validAt) ?? identity;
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
