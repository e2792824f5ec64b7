import { and, desc, eq, isNull, sql } from "drizzle-orm";
import { tokens } from "../../schema/db/tables.ts";
import { Refusal } from "../../schema/refusal.ts";
import { NEVER } from "../../schema/revocation.ts";
import type { OwnClaims } from "../../schema/tokens/claims.ts";
import type { App } from "../http/admin.ts";
import type { Plane } from "../plane.ts";
import { refuse } from "../refused.ts";
import { notRevoked, revoke, revokedFrom } from "../revocations/log.ts";
import { tokenTarget } from "../revocations/targets.ts";
import { type Issued, prepareToken } from "./issue.ts";
import { statusAt, type TokenRecord } from "./records.ts";

interface Rotation {
  graceSeconds: number;
  ttlSeconds?: number;
}

/** Issues a token with the same rights, and ends the old one after the grace period. Its descendants are left alone. */
export async function rotateToken(
  plane: Plane,
  app: App,
  old: TokenRecord,
  rotation: Rotation,
): Promise<Issued & { delivered: boolean }> {
  if (old.type !== "app" && old.type !== "bearer")
    refuse("invalid_request", "Only app and bearer tokens are rotated.");
  if (!app.isAdmin && (rotation.ttlSeconds ?? 0) > old.ttlSeconds && old.type === "app") {
    refuse("escalation", "Without the admin scope, an app token cannot lengthen its own life.");
  }
  const { name, roles, policies, sub } = old.claims;
  const { issued, change } = await prepareToken(plane, app, {
    type: old.type,
    sub,
    name,
    roles,
    policies,
    scopes: old.scopes,
    family: old.family,
    owner: old.owner,
    ttlSeconds: rotation.ttlSeconds ?? old.ttlSeconds,
    parent: await parentFor(plane, app, old),
  });
  const effectiveAt = rotation.graceSeconds > 0 ? plane.now() + rotation.graceSeconds * 1000 : 0;
  const entries = tokenTarget(old.id, old.expiresAt, false).entries.map((entry) => ({
    ...entry,
    effectiveAt,
  }));
  const untouched = {
    holds: notRevoked(old.revocationKeys, old.granted, NEVER),
    otherwise: new Refusal("conflict", "The token has been revoked or rotated already."),
  };
  const { delivered } = await revoke(plane, entries, "rotated", {
    ...change,
    action: "token.rotated",
    details: { ...change.details, replaces: old.id, graceSeconds: rotation.graceSeconds },
    guards: [untouched, ...change.guards],
  });
  return { ...issued, delivered };
}

/** The current token of the app that made the old one, so that its replacement can outlive a parent that was itself rotated. */
async function parentFor(plane: Plane, app: App, old: TokenRecord): Promise<OwnClaims | undefined> {
  if (old.owner === null) return undefined;
  const standing = and(
    sql`${statusAt(plane.now())} = 'active'`,
    isNull(revokedFrom(tokens.revocationKeys, tokens.granted)),
  );
  const [maker] = await plane.db
    .select({ claims: tokens.claims })
    .from(tokens)
    .where(and(eq(tokens.family, old.owner), standing))
    .orderBy(desc(tokens.seq))
    .limit(1);
  if (maker) return maker.claims;
  if (app.token.family !== old.family) return app.token.claims;
  return app.isAdmin
    ? undefined
    : refuse("conflict", "The token that made this one has ended. Ask an admin to rotate it.");
}
