import { sql } from "drizzle-orm";
import { z } from "zod";
import { POSTERN, text } from "../../schema/config/fields.ts";
import type { Issuer } from "../../schema/config/presets.ts";
import { apiKeys, sessions, tokens } from "../../schema/db/tables.ts";
import { suggestion } from "../../schema/findings.ts";
import { LIMITS } from "../../schema/limits.ts";
import { quote, Refusal } from "../../schema/refusal.ts";
import { entryExpiry, NEVER, type RevocationKind, revocationKey } from "../../schema/revocation.ts";
import { parseToken } from "../../schema/tokens/jwt.ts";
import { issuerOf } from "../../schema/tokens/outside.ts";
import { outsideTokenId } from "../../schema/tokens/outside-claims.ts";
import { apiKeyBy } from "../api-keys/records.ts";
import type { App } from "../http/admin.ts";
import { reason } from "../http/fields.ts";
import type { Plane } from "../plane.ts";
import { refuse } from "../refused.ts";
import { findSession, sessionEntry } from "../sessions/records.ts";
import { findToken } from "../tokens/records.ts";
import { verifyOwn } from "../tokens/verify.ts";
import type { NewEntry } from "./log.ts";

const id = text(LIMITS.claimChars).optional();

export const revocationRequest = z
  .strictObject({
    tokenId: id,
    token: z.string().trim().min(1).max(LIMITS.tokenChars).optional(),
    sessionId: id,
    subject: id,
    issuer: text().optional().describe("The name of an outside issuer. Postern's own tokens by default."),
    cascade: z.boolean().default(true).describe("Take the token's descendants too."),
    reason,
  })
  .refine(
    (body) => [body.tokenId, body.token, body.sessionId, body.subject].filter(Boolean).length === 1,
    "give exactly one of tokenId, token, sessionId and subject",
  );

type RevocationRequest = z.output<typeof revocationRequest>;

export interface Target {
  kind: RevocationKind;
  issuer: string;
  id: string;
  entries: NewEntry[];
}

/** Works out what a request names, and whether this app may revoke it. */
export async function targetOf(plane: Plane, app: App, request: RevocationRequest): Promise<Target> {
  const { issuers } = (await plane.snapshots.current()).outside;
  const named = request.issuer === POSTERN ? undefined : request.issuer;
  const issuer = issuers.find(({ name }) => name === named);
  if (named && !issuer) {
    refuse(
      "invalid_request",
      `No issuer is named ${quote(named)}.${suggestion(
        named,
        issuers.map(({ name }) => name),
      )}`,
    );
  }
  const ownToken = request.token?.startsWith("pst_") || (request.tokenId && !issuer);
  if (!ownToken && !app.isAdmin)
    refuse("forbidden", "Without the admin scope, a token can revoke only the tokens that it made.");

  if (request.token) return byWholeToken(plane, app, request, issuer ? [issuer] : issuers);
  if (issuer) return outsideTarget(plane, issuer, request);
  if (request.subject) return subjectTarget(plane, request.subject);
  if (request.sessionId)
    return {
      kind: "session",
      issuer: POSTERN,
      id: request.sessionId,
      entries: [sessionEntry(await findSession(plane, request.sessionId))],
    };
  const apiKey =
    app.isAdmin && request.tokenId?.startsWith("apk_") && (await apiKeyBy(plane, "id", request.tokenId));
  if (apiKey) return tokenTarget(apiKey.id, apiKey.expiresAt, false);
  const token = await findToken(plane, request.tokenId ?? "", app);
  return tokenTarget(token.id, token.expiresAt, request.cascade);
}

/** No descendant outlives the token, so one expiry serves for the tree. */
export function tokenTarget(id: string, expiresAt: number, cascade: boolean): Target {
  const kind = cascade ? "tree" : "token";
  return {
    kind,
    issuer: POSTERN,
    id,
    entries: [{ key: revocationKey(kind, POSTERN, id), expiresAt: entryExpiry(expiresAt) }],
  };
}

export function subjectTarget(plane: Plane, subject: string): Target {
  // Worked out inside the commit: a sign-in may land first, or on a replica whose clock is ahead.
  const issuedThrough = sql`max(${plane.now()},
    coalesce((select max(granted) from ${tokens} where subject = ${subject}), 0),
    coalesce((select max(granted) from ${apiKeys} where subject = ${subject}), 0),
    coalesce((select max(granted) from ${sessions} where user_id = ${subject}), 0))`;
  const entry = { key: revocationKey("subject", POSTERN, subject), issuedThrough, expiresAt: NEVER };
  return { kind: "subject", issuer: POSTERN, id: subject, entries: [entry] };
}

function outsideTarget(
  plane: Plane,
  issuer: Issuer,
  { tokenId, sessionId, subject }: Partial<RevocationRequest>,
  expiresAt = NEVER,
): Target {
  const kind = tokenId ? "token" : sessionId ? "session" : "subject";
  const id = tokenId ?? sessionId ?? subject ?? "";
  const issuedThrough = subject ? plane.now() : NEVER;
  const entries = issuer.issuer.map((iss) => ({
    key: revocationKey(kind, iss, id),
    issuedThrough,
    expiresAt,
  }));
  return { kind, issuer: issuer.name, id, entries };
}

async function byWholeToken(
  plane: Plane,
  app: App,
  request: RevocationRequest,
  issuers: Issuer[],
): Promise<Target> {
  // A fault in the token to be revoked is not a fault in the caller's own, so it is no 401.
  const usable = <T>(outcome: T | Refusal): T =>
    outcome instanceof Refusal
      ? refuse("invalid_request", `token: ${outcome.reason} ${outcome.extras.hint ?? ""}`.trim())
      : outcome;

  const parsed = usable(parseToken(request.token ?? ""));
  if (parsed.prefix) {
    const { tokenId, expiresAt, sessionId } = usable(await verifyOwn(plane, parsed));
    if (!app.isAdmin) await findToken(plane, tokenId, app);
    // Whoever had a refresh token may hold its successors by now.
    if (parsed.prefix === "refresh" && sessionId) return targetOf(plane, app, { sessionId, cascade: true });
    return tokenTarget(tokenId, expiresAt, request.cascade);
  }
  // The signature is not checked: a revocation must work while the issuer is down.
  const issuer = usable(issuerOf(issuers, parsed));
  const { exp } = parsed.claims;
  const expiresAt = typeof exp === "number" && exp > 0 ? entryExpiry(exp * 1000) : NEVER;
  return outsideTarget(plane, issuer, { tokenId: await outsideTokenId(issuer, parsed) }, expiresAt);
}
