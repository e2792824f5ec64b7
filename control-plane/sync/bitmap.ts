import { and, gt, lte, sql } from "drizzle-orm";
import { base64url } from "jose";
import { Bloom } from "../../schema/bloom.ts";
import { revocations } from "../../schema/db/tables.ts";
import { sleep } from "../../schema/flight.ts";
import { NEVER } from "../../schema/revocation.ts";
import { bitmapLabel } from "../../schema/settings.ts";
import type { BitmapFacts, Push } from "../../schema/sync.ts";
import type { Plane } from "../plane.ts";

const STRIDE = 5000;
const MIN_GAP_MS = 60_000;
const ROUTINE_GAP_MS = 600_000;
const MANY_ENTRIES = 1000;

/** Isolates get what is newer than the bitmap from the hub, so a rebuild only has to keep that share small. */
export function isRebuildDue(bitmap: BitmapFacts, head: number, now: number): boolean {
  const age = now - bitmap.builtAt;
  if (age >= MIN_GAP_MS && head - bitmap.seq >= MANY_ENTRIES) return true;
  return age >= ROUTINE_GAP_MS && (head > bitmap.seq || bitmap.firstExpiry < now);
}

/** Builds the bitmap of the live entries up to `through`, in strides, so that requests are served in between. */
export async function buildBitmap(plane: Plane, through: number): Promise<NonNullable<Push["bitmap"]>> {
  const { seq, key, expiresAt } = revocations;
  const builtAt = plane.now();
  const eachStride = async function* <T>(
    value: ReturnType<typeof sql<T>>,
  ): AsyncGenerator<{ value: T; first: number | null }> {
    for (let after = 0; after < through; after += STRIDE) {
      yield* await plane.db
        .select({ value, first: sql<number | null>`min(${expiresAt})` })
        .from(revocations)
        .where(and(gt(seq, after), lte(seq, Math.min(through, after + STRIDE)), gt(expiresAt, builtAt)));
      await sleep(0);
    }
  };

  let entries = 0;
  let firstExpiry = NEVER;
  for await (const { value, first } of eachStride(sql<number>`count(*)`)) {
    entries += value;
    firstExpiry = Math.min(firstExpiry, first ?? NEVER);
  }
  const bloom = Bloom.sizedFor(entries);
  // One JSON value a stride costs far less than a row an entry.
  for await (const { value } of eachStride(sql<string>`json_group_array(${key})`)) {
    for (const each of JSON.parse(value) as string[]) bloom.add(each);
  }
  const facts = {
    seq: through,
    builtAt,
    entries,
    firstExpiry,
    bytes: bloom.bytes.length,
    fill: bloom.fill,
    sealId: plane.edgeSecret.id,
  };
  return { facts, sealed: base64url.encode(await plane.edgeSecret.seal(bitmapLabel(through), bloom.bytes)) };
}
