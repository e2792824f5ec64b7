import { gt, inArray, sql } from "drizzle-orm";
import { checkConfig } from "../../schema/config/read.ts";
import {
  apiKeys,
  approvals,
  audit,
  keys,
  revocations,
  sessions,
  tokens,
  users,
  webhooks,
} from "../../schema/db/tables.ts";
import { findingText } from "../../schema/findings.ts";
import { sleep } from "../../schema/flight.ts";
import { storeConfig } from "../config/versions.ts";
import { revokeKeysInLog } from "../keys/lifecycle.ts";
import type { Plane } from "../plane.ts";
import { advanceMark } from "../snapshot.ts";
import { SYSTEM } from "./store.ts";

const STRIDE = 400;

type Table =
  | typeof revocations
  | typeof audit
  | typeof keys
  | typeof tokens
  | typeof sessions
  | typeof apiKeys
  | typeof approvals
  | typeof users
  | typeof webhooks;

/**
 * Brings a backup into a database that may be in use. The config and the users' roles go back to the
 * backup's, and rows that are missing are added. Nothing is deleted, so what has been revoked, disabled
 * or rotated since stays so. It can be run again if it is cut short.
 */
export async function restoreInto(live: Plane, backup: Plane): Promise<void> {
  const { db } = live;
  const saved = await backup.snapshots.current();
  const checked = checkConfig(saved.document);
  if ("errors" in checked)
    throw new Error(checked.errors.map((error) => findingText(error, "The backup's config")).join("\n"));

  async function copy<T extends Table>(
    table: T,
    write: (rows: Omit<T["$inferSelect"], "seq">[]) => Promise<unknown>,
  ): Promise<void> {
    for (let after = 0; ; await sleep(1)) {
      const rows = (await backup.db
        .select()
        .from(table as Table)
        .where(gt(table.seq, after))
        .orderBy(table.seq)
        .limit(STRIDE)) as T["$inferSelect"][];
      const last = rows.at(-1);
      if (!last) return;
      await write(rows.map(({ seq: _, ...row }) => row));
      after = last.seq;
    }
  }

  // The log comes first, so that no credential is back before its revocation is.
  await copy(revocations, async (rows) => {
    const held = await db
      .select({ stamp: revocations.stamp })
      .from(revocations)
      .where(
        inArray(
          revocations.key,
          rows.map(({ key }) => key),
        ),
      );
    const missing = rows.filter((row) => !held.some(({ stamp }) => stamp === row.stamp));
    if (missing.length > 0) await db.insert(revocations).values(missing);
  });
  await copy(keys, (rows) => {
    // This database has keys that sign already. The backup's only have to verify.
    const retired = rows.map((key) =>
      key.endedAt === null ? { ...key, state: "retired" as const, endedAt: live.now() } : key,
    );
    const coversUntil = sql`max(${keys.coversUntil}, excluded.covers_until)`;
    return db.insert(keys).values(retired).onConflictDoUpdate({ target: keys.id, set: { coversUntil } });
  });
  await copy(users, (rows) => {
    const set = {
      roles: sql`excluded.roles`,
      disabledAt: sql`coalesce(${users.disabledAt}, excluded.disabled_at)`,
    };
    return db.insert(users).values(rows).onConflictDoUpdate({ target: users.id, set });
  });
  for (const table of [tokens, sessions, apiKeys, approvals, webhooks]) {
    await copy(table, (rows) =>
      db
        .insert(table)
        .values(rows as (typeof table.$inferInsert)[])
        .onConflictDoNothing(),
    );
  }
  await copy(audit, async (rows) => {
    const nameOf = ({ at, actor, action, target, requestId }: (typeof rows)[number]): string =>
      JSON.stringify([at, actor, action, target, requestId]);
    const held = new Set(
      (
        await db
          .select()
          .from(audit)
          .where(
            inArray(
              audit.at,
              rows.map(({ at }) => at),
            ),
          )
      ).map(nameOf),
    );
    const missing = rows.filter((row) => !held.has(nameOf(row)));
    if (missing.length > 0) await db.insert(audit).values(missing);
  });

  await live.store.commit({ by: SYSTEM, action: "backup.restored", writes: [advanceMark(db)] });
  await revokeKeysInLog(live, "restored from a backup");
  if (saved.configSource) await storeConfig(live, SYSTEM, { checked, source: saved.configSource });
}
