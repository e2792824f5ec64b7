import { and, isNotNull, lt, ne } from "drizzle-orm";
import { approvals, challenges, consoleSessions, deliveries, logins, rates } from "../../schema/db/tables.ts";
import type { Plane } from "../plane.ts";

const KEPT_MS = 30 * 86_400_000;

/** Deletes working rows once they have expired, and after 30 days ended deliveries and the bodies of approvals. */
export async function sweep(plane: Plane): Promise<void> {
  const { db } = plane;
  const now = plane.now();
  for (const table of [logins, challenges, rates, consoleSessions])
    await db.delete(table).where(lt(table.expiresAt, now));
  await db
    .delete(deliveries)
    .where(and(ne(deliveries.status, "pending"), lt(deliveries.createdAt, now - KEPT_MS)));
  await db
    .update(approvals)
    .set({ sealed: null })
    .where(and(lt(approvals.expiresAt, now - KEPT_MS), isNotNull(approvals.sealed)));
}
