import { lt } from "drizzle-orm";
import { challenges, logins, rates } from "../../schema/db/tables.ts";
import type { Plane } from "../plane.ts";

/** Deletes short-lived working rows once they have expired. Nothing that was acknowledged is among them. */
export async function sweep(plane: Plane): Promise<void> {
  for (const table of [logins, challenges, rates])
    await plane.db.delete(table).where(lt(table.expiresAt, plane.now()));
}
