import { and, eq, lte } from "drizzle-orm";
import { z } from "zod";
import { sessions, users } from "../../schema/db/tables.ts";
import { Refusal } from "../../schema/refusal.ts";
import { parseToken } from "../../schema/tokens/jwt.ts";
import { issuerOf } from "../../schema/tokens/outside.ts";
import { hasAudience, subjectFrom } from "../../schema/tokens/outside-claims.ts";
import { is } from "../http/paging.ts";
import type { Plane } from "../plane.ts";
import { orRefuse, refuse } from "../refused.ts";
import { revoke } from "../revocations/log.ts";
import { selectSessions, sessionEntry, sessionStatus } from "../sessions/records.ts";
import { userIssuerOf } from "./id-token.ts";

const BATCH = 500;
/** For a provider that sends no `exp`, as the first edition of the specification allowed. */
const DEFAULT_LIFE_SECONDS = 300;

/** OpenID Connect Back-Channel Logout §2.4. */
const logoutClaims = z.object({
  iat: z.number(),
  exp: z.number().optional(),
  sid: z.string().min(1).optional(),
  nonce: z.never().optional(),
  events: z.object({ "http://schemas.openid.net/event/backchannel-logout": z.object({}) }),
});

/** Ends the sessions that a provider's logout token names. §2.8 makes a bad token a 400. */
export async function backchannelLogout(plane: Plane, logoutToken: string, requestId: string): Promise<void> {
  const sound = <T>(outcome: T | Refusal): T =>
    outcome instanceof Refusal && outcome.status === 401
      ? refuse("invalid_request", outcome.reason)
      : orRefuse(outcome);

  const { providers, providerKeys, config } = await plane.snapshots.current();
  const parsed = sound(parseToken(logoutToken));
  const provider = sound(issuerOf(providers, parsed));
  sound(await providerKeys.checkSignature(provider, parsed, plane));
  const { data: claims } = logoutClaims.safeParse(parsed.claims);
  const subject = subjectFrom(provider, parsed.claims);
  if (!claims || !hasAudience(provider, parsed.claims) || !(claims.sid || subject)) {
    refuse("invalid_request", "This is not a logout token for this client.");
  }
  const leeway = provider.leewaySeconds ?? config.leewaySeconds;
  if (((claims.exp ?? claims.iat + DEFAULT_LIFE_SECONDS) + leeway) * 1000 < plane.now())
    refuse("invalid_request", "The logout token has expired.");

  const named = and(
    eq(users.issuer, userIssuerOf(provider)),
    is(users.externalId, subject),
    is(sessions.providerSession, claims.sid),
    // A replay must not end sessions that began later.
    lte(sessions.createdAt, (claims.iat + leeway + 1) * 1000),
    is(sessionStatus(plane), "active"),
  );
  for (;;) {
    const live = await selectSessions(plane).where(named).limit(BATCH);
    if (live.length === 0) return;
    await revoke(plane, live.map(sessionEntry), "signed out at the provider", {
      by: { actor: `provider:${provider.name}`, requestId },
      action: "session.ended",
      target: live.length === 1 ? live[0]?.id : live[0]?.userId,
      details: { sessions: live.map(({ id }) => id) },
    });
  }
}
