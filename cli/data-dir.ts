import { existsSync, linkSync, mkdirSync, readFileSync, renameSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { type DatabaseSetting, databaseFile } from "../control-plane/node/database.ts";
import { randomSecret } from "../schema/digest.ts";

export interface Installation {
  database: DatabaseSetting;
  masterKey: string;
  edgeSecret: string;
}

export function databaseOf(dir: string): DatabaseSetting {
  const { POSTERN_DATABASE_URL, POSTERN_DATABASE_TOKEN } = process.env;
  return {
    url: POSTERN_DATABASE_URL || join(dir, "postern.db"),
    authToken: POSTERN_DATABASE_TOKEN || undefined,
  };
}

/** The environment wins over the data directory. Secrets that neither has are made. */
export function prepareInstallation(dir: string): Installation {
  mkdirSync(dir, { recursive: true, mode: 0o700 });
  const database = databaseOf(dir);
  const file = databaseFile(database);
  const keyFile = join(dir, "master-key");
  if (!process.env.POSTERN_MASTER_KEY && file && existsSync(file) && !existsSync(keyFile)) {
    throw new Error(
      `The master key for ${file} is missing. Put it back in ${keyFile}, or set POSTERN_MASTER_KEY.`,
    );
  }
  return {
    database,
    masterKey: process.env.POSTERN_MASTER_KEY || storedSecret(keyFile),
    edgeSecret: process.env.POSTERN_EDGE_SECRET || storedSecret(join(dir, "edge-secret")),
  };
}

/** A link appears whole or not at all, and fails if the name is taken: of two first starts, both use the winner's. */
function storedSecret(path: string): string {
  if (!existsSync(path)) {
    const draft = draftFile(path, randomSecret());
    try {
      linkSync(draft, path);
    } catch (error) {
      if ((error as NodeJS.ErrnoException).code !== "EEXIST") throw error;
    } finally {
      rmSync(draft);
    }
  }
  return readFileSync(path, "utf8").trim();
}

function draftFile(path: string, secret: string): string {
  const draft = `${path}.${randomSecret(6)}.tmp`;
  writeFileSync(draft, `${secret}\n`, { mode: 0o600, flush: true });
  return draft;
}

/** Writes a secret that only its owner can read. It is on disk before `commit` runs, and in place once that succeeds. */
export async function writeSecret(
  path: string,
  secret: string,
  commit: () => Promise<unknown>,
): Promise<void> {
  const draft = draftFile(path, secret);
  try {
    await commit();
    renameSync(draft, path);
  } finally {
    rmSync(draft, { force: true });
  }
}
