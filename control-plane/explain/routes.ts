import { z } from "zod";
import { bearerToken } from "../../schema/bearer.ts";
import { text } from "../../schema/config/fields.ts";
import { httpMethod } from "../../schema/config/routes.ts";
import { requestUrl } from "../../schema/config/tests.ts";
import { explain, explanationSchema, NOBODY, routesFor, supposed } from "../../schema/explain.ts";
import { LIMITS } from "../../schema/limits.ts";
import { compileRoles, policySchema, type Roles } from "../../schema/policy.ts";
import { Router } from "../../schema/router.ts";
import { admin } from "../http/admin.ts";
import { type Endpoint, endpoint } from "../http/endpoint.ts";
import { pageQuery } from "../http/paging.ts";
import type { Plane } from "../plane.ts";
import { orRefuse } from "../refused.ts";
import type { Snapshot } from "../snapshot.ts";
import { roleList } from "../tokens/request.ts";
import { authenticate } from "../tokens/verify.ts";
import { holderSchema, holdersOf, passing } from "./access.ts";
import { identityOnRecord, whoIs } from "./who.ts";

const compiled = new WeakMap<Snapshot, { router: Router; roles: Roles }>();

async function rulesOf(plane: Plane): Promise<{ router: Router; roles: Roles }> {
  const snapshot = await plane.snapshots.current();
  const { routes, roles } = snapshot.config;
  const rules = compiled.get(snapshot) ?? { router: new Router(routes), roles: compileRoles(roles) };
  compiled.set(snapshot, rules);
  return rules;
}

const secret = z
  .string()
  .trim()
  .min(1)
  .max(2 * LIMITS.tokenChars)
  .optional();

export const accessSchema = z.object({
  isPublic: z.boolean(),
  roles: z.array(z.string()).describe("The roles that are enough by themselves."),
  issuers: z
    .array(z.string())
    .describe("Their tokens pass too if they carry such a role, and cannot be listed."),
  holders: z.array(holderSchema),
  hasMore: z.boolean(),
});

export const explainRoutes: Endpoint[] = [
  endpoint({
    route: "POST /v1/explain",
    summary: "Say what the edge would answer, stage by stage. Nothing is changed or spent",
    caller: admin("explain"),
    body: z
      .strictObject({
        method: httpMethod.default("GET"),
        url: requestUrl.describe("A path, or a whole URL where routes name a host."),
        token: secret,
        apiKey: secret,
        tokenId: text().optional().describe("The id of one of Postern's own tokens or API keys."),
        roles: roleList.optional(),
        policy: policySchema.optional(),
      })
      .refine(
        ({ token, apiKey, tokenId, roles, policy }) =>
          [token, apiKey, tokenId, roles ?? policy].filter(Boolean).length <= 1,
        "give at most one of token, apiKey, tokenId, and roles or policy",
      ),
    answer: explanationSchema.meta({ id: "Explanation" }),
    async handle({ plane, caller, body }) {
      const { token, apiKey, tokenId, roles, policy } = body;
      const credential = apiKey
        ? { token: apiKey, apiKey: true as const }
        : token && { token: bearerToken(token) ?? token };
      const identity = credential
        ? await authenticate(plane, credential)
        : tokenId && (await identityOnRecord(plane, caller, tokenId));
      const who = identity ? await whoIs(plane, identity) : roles || policy ? supposed(body) : NOBODY;
      return explain(await rulesOf(plane), body, who);
    },
  }),
  endpoint({
    route: "GET /v1/access",
    summary: "List who has access: to one request, or with no url to anything",
    caller: admin("admin"),
    query: pageQuery
      .omit({ cursor: true })
      .extend({ method: httpMethod.default("GET"), url: requestUrl.optional() }),
    answer: accessSchema,
    async handle({ plane, query: { method, url, limit } }) {
      const { router, roles } = await rulesOf(plane);
      const { steps, matches = [] } = url === undefined ? { steps: [] } : routesFor(router, { method, url });
      for (const [, found] of steps) orRefuse(found);
      const passes = passing(matches, roles);
      const ownBarred = matches.some(({ route }) => route.mcp && !route.mcp.acceptOwnTokens);
      const holders = ownBarred ? [] : await holdersOf(plane, passes, limit);
      const { issuers } = (await plane.snapshots.current()).config;
      return {
        isPublic: matches.length > 0 && matches.every(({ route }) => route.public),
        roles: [...roles.keys()].filter((role) => passes({ roles: [role] })),
        issuers: issuers
          .map(({ name }) => name)
          .filter((name) => matches.every(({ route }) => (route.mcp?.issuer ?? name) === name)),
        holders: holders.slice(0, limit),
        hasMore: holders.length > limit,
      };
    },
  }),
];
