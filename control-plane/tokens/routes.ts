import { z } from "zod";
import { text } from "../../schema/config/fields.ts";
import { tokens } from "../../schema/db/tables.ts";
import { LIMITS } from "../../schema/limits.ts";
import { TOKEN_TYPES } from "../../schema/tokens/claims.ts";
import { admin } from "../http/admin.ts";
import { type Endpoint, endpoint } from "../http/endpoint.ts";
import { delivered } from "../http/fields.ts";
import { is, listOf, mentions, page, pageQuery } from "../http/paging.ts";
import { statusSchema } from "../revocations/log.ts";
import { draftByApp } from "./apps.ts";
import { issuedSchema, issueToken } from "./issue.ts";
import { findToken, selectTokens, showToken, statusAt, tokenSchema, visibleTo } from "./records.ts";
import { tokenRequest, ttlSeconds } from "./request.ts";
import { rotateToken } from "./rotate.ts";

export const tokenRoutes: Endpoint[] = [
  endpoint({
    route: "POST /v1/tokens",
    summary: "Issue an app or bearer token",
    caller: admin("tokens:write"),
    body: tokenRequest,
    status: 201,
    answer: issuedSchema,
    handle: async ({ plane, caller, body }) =>
      issueToken(plane, caller, await draftByApp(plane, caller, body)),
  }),
  endpoint({
    route: "GET /v1/tokens",
    summary: "List tokens",
    caller: admin("tokens:read"),
    query: pageQuery.extend({
      type: z.enum(TOKEN_TYPES).optional(),
      status: statusSchema.optional(),
      subject: text().optional(),
      parentId: text().optional(),
      search: text().optional().describe("Text in the id, name or subject."),
    }),
    answer: listOf(tokenSchema),
    handle({ plane, caller, query }) {
      const filters = [
        visibleTo(caller),
        is(tokens.type, query.type),
        is(tokens.subject, query.subject),
        is(tokens.parentId, query.parentId),
        mentions([tokens.id, tokens.name, tokens.subject], query.search),
        is(statusAt(plane.now()), query.status),
      ];
      return page(selectTokens(plane), tokens.seq, query, filters, showToken);
    },
  }),
  endpoint({
    route: "GET /v1/tokens/{id}",
    summary: "Show a token",
    caller: admin("tokens:read"),
    answer: tokenSchema,
    handle: async ({ plane, caller, id }) => showToken(await findToken(plane, id, caller)),
  }),
  endpoint({
    route: "POST /v1/tokens/{id}/rotate",
    summary: "Replace a token; the old one works until the grace period ends",
    caller: admin("tokens:write"),
    body: z.strictObject({ graceSeconds: z.int().min(0).max(LIMITS.graceSeconds).default(3600), ttlSeconds }),
    status: 201,
    answer: issuedSchema.extend({ delivered }),
    handle: async ({ plane, caller, id, body }) =>
      rotateToken(plane, caller, await findToken(plane, id, caller), body),
  }),
];
