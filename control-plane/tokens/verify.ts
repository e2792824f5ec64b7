import { inArray } from "drizzle-orm";
import type { Credential } from "../../schema/credential.ts";
import { revocations } from "../../schema/db/tables.ts";
import { sha256 } from "../../schema/digest.ts";
import { Refusal } from "../../schema/refusal.ts";
import { refusalBy } from "../../schema/revocation.ts";
import { apiKeyIdentity, unknownApiKey } from "../../schema/tokens/api-keys.ts";
import { checkLifetime, type Identity } from "../../schema/tokens/identity.ts";
import { parseToken, type UnverifiedToken } from "../../schema/tokens/jwt.ts";
import { checkUsableAtEdge } from "../../schema/tokens/own.ts";
import { apiKeyBy } from "../api-keys/records.ts";
import type { Plane } from "../plane.ts";

/** The signature and claims of one of Postern's own tokens. */
export async function verifyOwn(plane: Plane, token: UnverifiedToken): Promise<Identity | Refusal> {
  const { keyring } = await plane.snapshots.current();
  return (token.prefix === "app" ? keyring.appTokens : keyring.otherTokens).verify(token);
}

/** The first entry that covers an identity. It reads the log itself, so it has no delay. */
export async function revocationOf(
  plane: Plane,
  { revocationKeys, issuedAt }: Identity,
): Promise<{ entry: typeof revocations.$inferSelect; refusal: Refusal } | undefined> {
  for (const entry of await plane.db
    .select()
    .from(revocations)
    .where(inArray(revocations.key, revocationKeys))) {
    const refusal = refusalBy(entry, issuedAt, plane.now());
    if (refusal) return { entry, refusal };
  }
  return undefined;
}

/** As `verifyOwn`, and neither expired nor revoked. */
export async function verifyLive(plane: Plane, token: UnverifiedToken): Promise<Identity | Refusal> {
  return stillStanding(plane, await verifyOwn(plane, token));
}

/** The signature and claims of any credential that the edge accepts. */
export async function authenticate(plane: Plane, { token, apiKey }: Credential): Promise<Identity | Refusal> {
  if (apiKey) {
    const key = await apiKeyBy(plane, "hash", await sha256(token, "hex"));
    return key ? apiKeyIdentity(key) : unknownApiKey();
  }
  const parsed = parseToken(token);
  if (parsed instanceof Refusal) return parsed;
  if (parsed.prefix !== undefined) return checkUsableAtEdge(parsed.prefix) ?? verifyOwn(plane, parsed);
  const verified = await (await plane.snapshots.current()).outside.verify(parsed, plane);
  return verified instanceof Refusal ? verified : verified.identity;
}

export async function verifyCredential(plane: Plane, credential: Credential): Promise<Identity | Refusal> {
  return stillStanding(plane, await authenticate(plane, credential));
}

async function stillStanding(plane: Plane, identity: Identity | Refusal): Promise<Identity | Refusal> {
  if (identity instanceof Refusal) return identity;
  return checkLifetime(identity, plane.now()) ?? (await revocationOf(plane, identity))?.refusal ?? identity;
}
