import type { RevocationEntry } from "../../schema/revocation.ts";
import type { Bytes } from "../../schema/seal.ts";
import { type HubStatus, SYNC_PAGE } from "../../schema/sync.ts";
import type { StoredName } from "../state/kv.ts";

const FORMAT = 1;
/** A Durable Object's rows hold at most 2 MB. */
const CHUNK_BYTES = 1_000_000;
const PRUNE_BATCH = 20_000;

const TABLES = `
  CREATE TABLE IF NOT EXISTS facts (id INTEGER PRIMARY KEY CHECK (id = 1), format INTEGER NOT NULL, json TEXT NOT NULL);
  CREATE TABLE IF NOT EXISTS entries (
    seq INTEGER PRIMARY KEY, key TEXT NOT NULL,
    effectiveAt INTEGER NOT NULL, issuedThrough INTEGER NOT NULL, expiresAt INTEGER NOT NULL
  );
  CREATE INDEX IF NOT EXISTS entries_key ON entries (key);
  CREATE INDEX IF NOT EXISTS entries_expiry ON entries (expiresAt);
  CREATE TABLE IF NOT EXISTS blobs (name TEXT, part INTEGER, bytes BLOB NOT NULL, PRIMARY KEY (name, part));
  CREATE TABLE IF NOT EXISTS nonces (nonce TEXT PRIMARY KEY, expiresAt INTEGER NOT NULL);
  CREATE INDEX IF NOT EXISTS nonces_expiry ON nonces (expiresAt);
`;

/** The hub's SQLite storage. Writes with no `await` between them commit as one. */
export class HubStore {
  readonly #sql: SqlStorage;

  constructor(sql: SqlStorage) {
    this.#sql = sql;
    sql.exec(TABLES);
  }

  readStatus(): HubStatus | undefined {
    const [row] = this.#sql.exec<{ format: number; json: string }>("SELECT format, json FROM facts");
    if (row && row.format !== FORMAT)
      throw new Error(`The hub's storage has format ${row.format}, from a newer release`);
    return row && JSON.parse(row.json);
  }

  writeStatus(status: HubStatus): void {
    this.#sql.exec("INSERT OR REPLACE INTO facts VALUES (1, ?, ?)", FORMAT, JSON.stringify(status));
  }

  /** False if the nonce has been seen. */
  claimNonce(nonce: string, now: number, expiresAt: number): boolean {
    this.#sql.exec("DELETE FROM nonces WHERE expiresAt < ?", now);
    const claim = "INSERT INTO nonces VALUES (?, ?) ON CONFLICT DO NOTHING RETURNING 1";
    return this.#sql.exec(claim, nonce, expiresAt).toArray().length > 0;
  }

  addEntries(entries: RevocationEntry[]): void {
    for (const { seq, key, effectiveAt, issuedThrough, expiresAt } of entries) {
      this.#sql.exec(
        "INSERT OR IGNORE INTO entries VALUES (?, ?, ?, ?, ?)",
        seq,
        key,
        effectiveAt,
        issuedThrough,
        expiresAt,
      );
    }
  }

  entriesAfter(seq: number): RevocationEntry[] {
    return this.#sql
      .exec<RevocationEntry>("SELECT * FROM entries WHERE seq > ? ORDER BY seq LIMIT ?", seq, SYNC_PAGE)
      .toArray();
  }

  entriesFor(keys: string[]): RevocationEntry[] {
    return keys.flatMap((key) =>
      this.#sql.exec<RevocationEntry>("SELECT * FROM entries WHERE key = ?", key).toArray(),
    );
  }

  /** True if there may be more to drop. */
  dropExpired(now: number): boolean {
    const drop =
      "DELETE FROM entries WHERE seq IN (SELECT seq FROM entries WHERE expiresAt < ? LIMIT ?) RETURNING 1";
    return this.#sql.exec(drop, now, PRUNE_BATCH).toArray().length === PRUNE_BATCH;
  }

  readBlob(name: StoredName): Bytes {
    const parts = this.#sql
      .exec<{ bytes: ArrayBuffer }>("SELECT bytes FROM blobs WHERE name = ? ORDER BY part", name)
      .toArray();
    const blob = new Uint8Array(parts.reduce((size, { bytes }) => size + bytes.byteLength, 0));
    for (const [i, { bytes }] of parts.entries()) blob.set(new Uint8Array(bytes), i * CHUNK_BYTES);
    return blob;
  }

  writeBlob(name: StoredName, blob: Bytes): void {
    this.#sql.exec("DELETE FROM blobs WHERE name = ?", name);
    for (let part = 0; part * CHUNK_BYTES < blob.length; part++) {
      const bytes = blob.slice(part * CHUNK_BYTES, (part + 1) * CHUNK_BYTES).buffer;
      this.#sql.exec("INSERT INTO blobs VALUES (?, ?, ?)", name, part, bytes);
    }
  }

  clear(): void {
    this.#sql.exec("DELETE FROM entries; DELETE FROM blobs; DELETE FROM facts");
  }
}
