import { desc, eq, getTableColumns, sql } from "drizzle-orm";
import { z } from "zod";
import { apiKeys } from "../../schema/db/tables.ts";
import { LIMITS } from "../../schema/limits.ts";
import { NEVER } from "../../schema/revocation.ts";
import type { ApiKey } from "../../schema/tokens/api-keys.ts";
import { iso, time } from "../http/fields.ts";
import type { Plane } from "../plane.ts";
import { type Status, statusOf, statusSchema } from "../revocations/log.ts";

export type ApiKeyRecord = Omit<typeof apiKeys.$inferSelect, "seq"> & { status: Status };

export function selectApiKeys(plane: Plane) {
  return plane.db
    .select({ ...getTableColumns(apiKeys), status: statusOf(apiKeys, plane.now()) })
    .from(apiKeys)
    .$dynamic();
}

export async function apiKeyBy(
  plane: Plane,
  column: "id" | "hash",
  value: string,
): Promise<ApiKeyRecord | undefined> {
  const [key] = await selectApiKeys(plane).where(eq(apiKeys[column], value));
  return key;
}

/** Every live key, and as many ended ones as there is room for, so that their callers are told why. */
export function apiKeysForEdge(plane: Plane): Promise<ApiKey[]> {
  const { id, hash, subject, roles, granted, expiresAt } = apiKeys;
  return plane.db
    .select({ id, hash, subject, roles, granted, expiresAt })
    .from(apiKeys)
    .orderBy(sql`${statusOf(apiKeys, plane.now())} = 'active' desc`, desc(apiKeys.seq))
    .limit(LIMITS.apiKeys);
}

export const shownKeySchema = z
  .object({
    id: z.string(),
    name: z.string().nullable(),
    subject: z.string(),
    roles: z.array(z.string()),
    status: statusSchema,
    createdAt: time,
    expiresAt: time.nullable(),
  })
  .meta({ id: "ApiKey" });

export function showApiKey({
  id,
  name,
  subject,
  roles,
  status,
  createdAt,
  expiresAt,
}: ApiKeyRecord): z.input<typeof shownKeySchema> {
  return {
    id,
    name,
    subject,
    roles,
    status,
    createdAt: iso(createdAt),
    expiresAt: expiresAt === NEVER ? null : iso(expiresAt),
  };
}
