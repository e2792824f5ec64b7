import { z } from "zod";
import { text } from "../../schema/config/fields.ts";
import { LIMITS } from "../../schema/limits.ts";

export const time = z.iso.datetime();
export const reason = text(LIMITS.claimChars).optional().describe("Kept in the audit log.");
export const delivered = z
  .boolean()
  .describe("Whether the hub has acknowledged. If not, the change is stored and will follow.");

export function iso(ms: number): string;
export function iso(ms: number | null | undefined): string | null;
export function iso(ms: number | null | undefined): string | null {
  return typeof ms === "number" ? new Date(ms).toISOString() : null;
}

export const revokedSchema = z.object({ seq: z.int(), delivered }).meta({ id: "Revoked" });

/** A row's number, from a path. Anything else gives 0, which no row has. */
export const numberIn = (id: string): number => (/^\d{1,15}$/.test(id) ? Number(id) : 0);
