import { chmodSync, copyFileSync, existsSync, linkSync, mkdirSync, mkdtempSync, rmSync } from "node:fs";
import { dirname, join, resolve } from "node:path";
import type { Client } from "@libsql/client";
import { max } from "drizzle-orm";
import { databaseFile, openDatabase } from "../../control-plane/node/database.ts";
import { safeMessage } from "../../control-plane/refused.ts";
import { restoreInto } from "../../control-plane/store/restore.ts";
import { schemaVersionOf } from "../../control-plane/store/version.ts";
import { audit } from "../../schema/db/tables.ts";
import { ensureAdminToken } from "../admin-token.ts";
import { databaseOf, masterKeyOf } from "../data-dir.ts";
import { existingDatabase, withPlane } from "./maintenance.ts";

/** The directory is private, and beside `path` so that a link can be made from it. */
async function besides<T>(path: string, work: (draft: string) => Promise<T>): Promise<T> {
  mkdirSync(dirname(resolve(path)), { recursive: true, mode: 0o700 });
  const dir = mkdtempSync(`${resolve(path)}.tmp-`);
  try {
    return await work(join(dir, "draft.db"));
  } finally {
    rmSync(dir, { recursive: true, force: true });
  }
}

async function withClient<T>(file: string, work: (client: Client) => Promise<T>): Promise<T> {
  const client = await openDatabase({ url: file });
  return work(client).finally(() => client.close());
}

/** One consistent copy, which appears whole or not at all. */
function copyDatabase(from: string, to: string): Promise<void> {
  return besides(to, async (draft) => {
    await withClient(from, (client) => client.execute({ sql: "VACUUM INTO ?", args: [draft] }));
    chmodSync(draft, 0o600);
    linkSync(draft, to);
  });
}

export async function backup(target: string, { data }: { data: string }): Promise<void> {
  const file = databaseFile(existingDatabase(data));
  if (!file)
    throw new Error("This copies a local file. For a database on a server, use that server's own backups.");
  if (existsSync(target)) throw new Error(`${target} is there already. Choose another name.`);
  await copyDatabase(file, target);
  console.log(`Wrote ${target}. It does not hold the master key, and is of no use without it.`);
}

export async function restore(source: string, { data }: { data: string }): Promise<void> {
  if (!existsSync(source)) throw new Error(`${source}: there is no such file`);
  const masterKey = masterKeyOf(data);
  const database = databaseOf(data);
  const file = databaseFile(database);

  // The backup itself is never opened, since opening migrates it.
  await besides(join(data, "restore"), async (draft) => {
    copyFileSync(source, draft);
    await withClient(draft, schemaVersionOf).catch((error) => {
      throw new Error(`${source} is not a Postern backup: ${safeMessage(error)}`);
    });
    const takenAt = await withPlane({ url: draft }, masterKey, async (saved) => {
      const [last] = await saved.db.select({ at: max(audit.at) }).from(audit);
      const isNew = file !== undefined && !existsSync(file);
      if (isNew) for (const suffix of ["-wal", "-shm"]) rmSync(file + suffix, { force: true });
      if (isNew) await copyDatabase(draft, file);
      await withPlane(database, masterKey, async (live) => {
        if (!isNew) await restoreInto(live, saved);
        if (await ensureAdminToken(live, data))
          console.log(`A new admin token is in ${join(data, "admin-token")}.`);
      });
      return new Date(last?.at ?? 0).toISOString();
    });
    console.log(`Restored the backup, whose last change was at ${takenAt}.`);
    console.error(`warning: the config and users' roles are as they were then. Later revocations are kept if this database
or the edge's hub still has them. If both were lost, revoke again what you revoked after that time.
If the database was lost, disable again the users that you disabled since.`);
  });
}
