import { sql } from "drizzle-orm";
import ipaddr from "ipaddr.js";
import { rates } from "../../schema/db/tables.ts";
import type { Plane } from "../plane.ts";
import { refuse } from "../refused.ts";

interface Rate {
  /** Worded to follow "Too many". */
  what: string;
  key: string;
  max: number;
  seconds: number;
}

/** Counts one use, in the database so that replicas share the count. The window opens with its first use. */
export async function countAgainst(plane: Plane, { what, key, max, seconds }: Rate): Promise<void> {
  const now = plane.now();
  const fresh = { count: 1, expiresAt: now + seconds * 1000 };
  const over = sql`${rates.expiresAt} <= ${now}`;
  const [used = fresh] = await plane.db
    .insert(rates)
    .values({ key: `${what} ${key}`, ...fresh })
    .onConflictDoUpdate({
      target: rates.key,
      set: {
        count: sql`iif(${over}, 1, ${rates.count} + 1)`,
        expiresAt: sql`iif(${over}, ${fresh.expiresAt}, ${rates.expiresAt})`,
      },
    })
    .returning();
  if (used.count <= max) return;
  const wait = Math.ceil((used.expiresAt - now) / 1000);
  refuse("rate_limited", `Too many ${what}. Try again in ${wait} s.`, {
    headers: { "retry-after": String(wait) },
  });
}

/** One IPv6 client holds a whole /64. */
export function clientKey(address: string | undefined): string {
  if (!address || !ipaddr.isValid(address)) return "unknown";
  const ip = ipaddr.process(address);
  return ip instanceof ipaddr.IPv6 ? ip.parts.slice(0, 4).join(":") : ip.toString();
}
