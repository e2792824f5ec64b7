import { SignJWT } from "jose";
import { POSTERN } from "../schema/config/fields.ts";
import type { Settings } from "../schema/settings.ts";
import { ASSERTION_TYP } from "../schema/tokens/claims.ts";
import type { Identity } from "../schema/tokens/identity.ts";
import { importOwnKey } from "../schema/tokens/own.ts";

const LIFE_SECONDS = 60;
/** An assertion is used again for half its life, because signing costs more than all else in a warm request. */
const REUSE_MS = 30_000;

type AssertionKey = Settings["assertionKey"];

const importedKeys = new WeakMap<AssertionKey, CryptoKey>();
const lastMade = new WeakMap<Identity, Map<string, { at: number; key: AssertionKey; jwt: string }>>();

/** The headers that tell an origin who is calling. */
export async function identityHeaders(
  identity: Identity,
  origin: string,
  key: AssertionKey,
  now: number,
): Promise<[string, string][]> {
  const byOrigin = lastMade.get(identity) ?? new Map();
  let made = byOrigin.get(origin);
  if (!made || made.key !== key || Math.abs(now - made.at) >= REUSE_MS) {
    made = { at: now, key, jwt: await signAssertion(identity, origin, key, now) };
    lastMade.set(identity, byOrigin.set(origin, made));
  }
  return [
    ["x-postern-subject", headerSafe(identity.subject)],
    ["x-postern-issuer", headerSafe(identity.issuer)],
    ["x-postern-roles", (identity.roles ?? []).map(headerSafe).join(",")],
    ["x-postern-assertion", made.jwt],
  ];
}

/** `decodeURIComponent` undoes it. */
function headerSafe(text: string): string {
  return text.replace(/[^\x21-\x7e]|[%,]/gu, encodeURIComponent);
}

async function signAssertion(
  identity: Identity,
  origin: string,
  key: AssertionKey,
  now: number,
): Promise<string> {
  const imported = importedKeys.get(key) ?? (await importOwnKey(key.jwk));
  importedKeys.set(key, imported);
  const iat = Math.floor(now / 1000);
  return new SignJWT({
    iss: POSTERN,
    aud: origin,
    sub: identity.subject,
    iat,
    exp: iat + LIFE_SECONDS,
    idp: identity.issuer,
    roles: identity.roles ?? [],
    token_id: identity.tokenId,
    token_type: identity.own?.type ?? "outside",
    sid: identity.sessionId,
  })
    .setProtectedHeader({ alg: "ES256", typ: ASSERTION_TYP, kid: key.id })
    .sign(imported);
}
