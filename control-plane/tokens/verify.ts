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
import { entryColumns } from "../revocations/log.ts";

/** The signature and claims of one of Postern's own tokens. */
export async function verifyOwn(plane: Plane, token: UnverifiedToken): Promise<Identity | Refusal> {
  const { keyring } = await plane.snapshots.current();
  return (token.prefix === "app" ? keyring.appTokens : keyring.otherTokens).verify(token);
}

/** Reads the log itself, so it has no delay. */
async function checkRevocation(plane: Plane, identity: Identity): Promise<Refusal | undefined> {
  const entries = await plane.db
    .select(entryColumns)
    .from(revocations)
    .where(inArray(revocations.key, identity.revocationKeys));
  return entries.map((entry) => refusalBy(entry, identity.issuedAt, plane.now())).find(Boolean);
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
  return checkLifetime(identity, plane.now()) ?? (await checkRevocation(plane, identity)) ?? identity;
}
