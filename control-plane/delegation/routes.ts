import { and, eq, inArray, isNotNull, type SQL } from "drizzle-orm";
import { z } from "zod";
import {
  replayedSignature,
  SIGNATURE_HEADER,
  signingSecretOf,
  verifyAction,
} from "../../schema/action-signature.ts";
import { text } from "../../schema/config/fields.ts";
import { rates, tokens } from "../../schema/db/tables.ts";
import type { Bytes } from "../../schema/digest.ts";
import { Refusal } from "../../schema/refusal.ts";
import { entryExpiry } from "../../schema/revocation.ts";
import type { Identity } from "../../schema/tokens/identity.ts";
import { type Call, type Endpoint, endpoint } from "../http/endpoint.ts";
import { reason, revokedSchema } from "../http/fields.ts";
import { type Holder, holder } from "../http/holder.ts";
import { is, listOf, page, pageQuery } from "../http/paging.ts";
import { countAgainst } from "../http/rate-limit.ts";
import { orRefuse, refuse } from "../refused.ts";
import { notRevoked, statusSchema } from "../revocations/log.ts";
import { revokeTarget } from "../revocations/routes.ts";
import { type Target, tokenTarget } from "../revocations/targets.ts";
import { issuedSchema, prepareToken } from "../tokens/issue.ts";
import { inTreeOf, selectTokens, showToken, statusAt, tokenSchema } from "../tokens/records.ts";
import { tokenRequest } from "../tokens/request.ts";
import { draftByHolder } from "./draft.ts";

/** A person answers for the agents of all their sessions, and a token for its own tree. */
function madeBy({ type, subject, tokenId }: Identity): SQL | undefined {
  return type === "access"
    ? and(eq(tokens.subject, subject), isNotNull(tokens.sessionId))
    : and(eq(tokens.subject, subject), type === "outside" ? inArray(tokens.id, []) : inTreeOf(tokenId));
}

/** Or a thief with the token alone could make a child, and get a signing secret with it. */
async function checkSigned(
  { plane, request, url }: Call,
  { identity, site }: Holder,
  body: Bytes,
): Promise<void> {
  const { keyring } = await plane.snapshots.current();
  const secret = await signingSecretOf(keyring.actionSecret(identity.keyId), identity.tokenId);
  const action = { method: request.method, url: new URL(url.pathname + url.search, site), body };
  const { nonce, expiresAt } = orRefuse(
    await verifyAction(secret, action, request.headers.get(SIGNATURE_HEADER), plane.now()),
  );
  const key = `nonce ${identity.tokenId} ${nonce}`;
  const { rowsAffected } = await plane.db
    .insert(rates)
    .values({ key, count: 1, expiresAt })
    .onConflictDoNothing();
  if (rowsAffected === 0) orRefuse(replayedSignature());
}

function ownTarget(
  { own, issuer, tokenId, expiresAt, revocationKeys: [key = ""] }: Identity,
  cascade: boolean,
): Target {
  if (own) return tokenTarget(tokenId, expiresAt, cascade);
  return { kind: "token", issuer, id: tokenId, entries: [{ key, expiresAt: entryExpiry(expiresAt) }] };
}

export const delegationRoutes: Endpoint[] = [
  endpoint({
    route: "POST /_auth/tokens",
    summary: "Make a narrower token from the one that calls",
    caller: holder,
    body: tokenRequest,
    status: 201,
    answer: issuedSchema,
    async handle(call) {
      const { plane, caller, body } = call;
      const { identity, config } = caller;
      const max = config.delegation.maxPerMinute;
      await countAgainst(plane, {
        what: "delegations",
        key: `${identity.issuer} ${identity.subject}`,
        max,
        seconds: 60,
      });
      const draft = await draftByHolder(plane, config, identity, body);
      if (config.delegation.requireSignature && identity.type !== "access")
        await checkSigned(call, caller, call.bytes);

      const { issued, change } = await prepareToken(plane, caller, draft);
      // The child's own guard misses a parent that is revoked without its tree.
      const standing = {
        holds: notRevoked(identity.revocationKeys, identity.issuedAt, plane.now()),
        otherwise: new Refusal("token_revoked", "The parent token has just been revoked."),
      };
      await plane.store.commit({ ...change, guards: [standing, ...change.guards] });
      return issued;
    },
  }),
  endpoint({
    route: "GET /_auth/tokens",
    summary: "List a token's own tree, or a user's agents",
    caller: holder,
    query: pageQuery.extend({ status: statusSchema.optional() }),
    answer: listOf(tokenSchema),
    handle({ plane, caller, query }) {
      const filters = [madeBy(caller.identity), is(statusAt(plane.now()), query.status)];
      return page(selectTokens(plane), tokens.seq, query, filters, showToken);
    },
  }),
  endpoint({
    route: "POST /_auth/revocations",
    summary: "Revoke the token that calls, or one of its descendants",
    caller: holder,
    body: z.strictObject({
      tokenId: text().optional().describe("The caller's own by default."),
      cascade: z.boolean().default(true).describe("Take the token's descendants too."),
      reason,
    }),
    status: 201,
    answer: revokedSchema,
    async handle({ plane, caller, body: { tokenId, cascade, reason } }) {
      const { identity } = caller;
      if (tokenId === undefined || tokenId === identity.tokenId) {
        return revokeTarget(plane, caller, ownTarget(identity, cascade), reason);
      }
      const [token] = await plane.db
        .select()
        .from(tokens)
        .where(and(eq(tokens.id, tokenId), madeBy(identity)));
      if (!token) refuse("not_found", "No such token descends from this credential.");
      const max = caller.config.delegation.maxPerMinute;
      await countAgainst(plane, { what: "revocations", key: identity.tokenId, max, seconds: 60 });
      return revokeTarget(plane, caller, tokenTarget(token.id, token.expiresAt, cascade), reason);
    },
  }),
];
