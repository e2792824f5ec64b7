import type { Client } from "@libsql/client";

/** The number of migrations in schema/db/migrations. */
export const SCHEMA_VERSION = 1;

export async function schemaVersionOf(client: Client): Promise<number> {
  const { rows } = await client.execute("SELECT coalesce(max(version), 0) FROM migrations");
  return Number(rows[0]?.[0]);
}

export async function checkNotNewer(client: Client): Promise<void> {
  const version = await schemaVersionOf(client);
  if (version > SCHEMA_VERSION) {
    throw new Error(
      `The database has schema version ${version}, and this release knows ${SCHEMA_VERSION}. Upgrade Postern.`,
    );
  }
}
