import { eq } from "drizzle-orm";
import { z } from "zod";
import { keys } from "../../schema/db/tables.ts";
import { LIMITS } from "../../schema/limits.ts";
import { SIGNING_ALGORITHMS } from "../../schema/tokens/own.ts";
import { admin } from "../http/admin.ts";
import { type Endpoint, endpoint } from "../http/endpoint.ts";
import { delivered, iso, reason, time } from "../http/fields.ts";
import { listOf, page, pageQuery } from "../http/paging.ts";
import type { Plane } from "../plane.ts";
import { refuse } from "../refused.ts";
import type { KeyRow } from "./keyring.ts";
import { advanceKeys, revokeKey, rotateKey } from "./lifecycle.ts";
import { reseal } from "./reseal.ts";

const purpose = z.enum(["token", "assertion", "admin"]);

/** Origins cache the JWKS; ten minutes is a common default among JWT libraries. */
const ASSERTION_PUBLISH_SECONDS = 600;

export const keySchema = z
  .object({
    id: z.string(),
    purpose,
    algorithm: z.enum(SIGNING_ALGORITHMS),
    state: z.enum(["pending", "active", "retired", "revoked", "expired"]),
    createdAt: time,
    activatedAt: time.nullable(),
    endedAt: time.nullable(),
    lastTokenExpiresAt: time.nullable(),
    publicJwk: z
      .record(z.string(), z.string())
      .nullable()
      .describe("Kept for good, to verify old approval decisions."),
  })
  .meta({ id: "Key" });

function show(key: KeyRow): z.input<typeof keySchema> {
  return {
    id: key.id,
    purpose: key.purpose,
    algorithm: key.algorithm,
    state: key.state === "retired" && key.droppedAt ? "expired" : key.state,
    createdAt: iso(key.createdAt),
    activatedAt: iso(key.activatedAt),
    endedAt: iso(key.endedAt),
    lastTokenExpiresAt: iso(key.coversUntil || null),
    publicJwk: key.publicJwk,
  };
}

async function findKey({ db }: Plane, id: string): Promise<KeyRow> {
  const [key] = await db.select().from(keys).where(eq(keys.id, id));
  return key ?? refuse("not_found", "There is no such key.");
}

export const keyRoutes: Endpoint[] = [
  endpoint({
    route: "GET /v1/keys",
    summary: "List signing keys",
    caller: admin("keys:read"),
    query: pageQuery,
    answer: listOf(keySchema),
    handle: ({ plane, query }) => page(plane.db.select().from(keys).$dynamic(), keys.seq, query, [], show),
  }),
  endpoint({
    route: "GET /v1/keys/{id}",
    summary: "Show a signing key",
    caller: admin("keys:read"),
    answer: keySchema,
    handle: async ({ plane, id }) => show(await findKey(plane, id)),
  }),
  endpoint({
    route: "POST /v1/keys/rotate",
    summary: "Publish a new key, which signs once the edge has it",
    caller: admin("keys:write"),
    body: z.strictObject({
      purpose: purpose.default("token"),
      algorithm: z
        .enum(SIGNING_ALGORITHMS)
        .optional()
        .describe("For a token key, `tokens.algorithm` by default."),
      publishSeconds: z
        .int()
        .min(0)
        .max(LIMITS.graceSeconds)
        .optional()
        .describe("600 for an assertion key, else 0."),
    }),
    status: 201,
    answer: keySchema.extend({ delivered }),
    async handle({ plane, caller, body }) {
      const { config } = await plane.snapshots.current();
      const algorithm = body.algorithm ?? (body.purpose === "token" ? config.tokens.algorithm : "ES256");
      const seconds = body.publishSeconds ?? (body.purpose === "assertion" ? ASSERTION_PUBLISH_SECONDS : 0);
      const id = await rotateKey(plane, caller, { purpose: body.purpose, algorithm }, seconds * 1000);
      const published = await plane.edge.deliverSettings();
      if (published) await advanceKeys(plane);
      const arrived = published && (await plane.edge.deliverSettings());
      return { ...show(await findKey(plane, id)), delivered: arrived };
    },
  }),
  endpoint({
    route: "POST /v1/keys/reseal",
    summary: "Encrypt all that is stored under the first master key",
    caller: admin("admin"),
    answer: z.object({ resealed: z.int() }),
    handle: async ({ plane, caller }) => ({ resealed: await reseal(plane, caller) }),
  }),
  endpoint({
    route: "POST /v1/keys/{id}/revoke",
    summary: "Revoke a key and all that it signed",
    caller: admin("keys:write"),
    body: z.strictObject({ reason }),
    answer: keySchema.extend({ delivered }),
    async handle({ plane, caller, id, body }) {
      if (id === caller.keyId) {
        refuse(
          "conflict",
          "This key signed your own token. Rotate the admin key, rotate your token, then revoke it.",
        );
      }
      await revokeKey(plane, caller, await findKey(plane, id), body.reason);
      return { ...show(await findKey(plane, id)), delivered: await plane.edge.deliverSettings() };
    },
  }),
];
