import { parse } from "csv-parse/sync";
import { suggestion } from "../../schema/findings.ts";
import { LIMITS } from "../../schema/limits.ts";
import { quote } from "../../schema/refusal.ts";
import { visibly } from "../../schema/visible.ts";
import { list, readText } from "../arguments.ts";
import { Api, type Connection } from "./api.ts";
import { print } from "./output.ts";

const COLUMNS = ["hash", "subject", "name", "roles"];
const HASH = /^[0-9a-f]{64}$/i;
const MAX_BYTES = 16 * 1024 * 1024;

interface ImportedKey {
  hash: string;
  subject?: string;
  name?: string;
  roles?: string[];
}

/** No message repeats a cell, which could be a key in place of its hash. */
export function readKeyFile(file: string): ImportedKey[] {
  const text = readText(file, MAX_BYTES).replace(/^"?sep=.?"?$/im, "");
  const lines = text.split("\n");
  // A title may stand above the header, and a list of bare hashes needs no header.
  const start = lines.findIndex((line) =>
    /(^|[,;\t|])[\s"]*(hash|[0-9a-f]{64})[\s"]*($|[,;\t|])/i.test(line),
  );
  if (start < 0) throw new Error(`${file}: no line has a column named hash, or a SHA-256 digest in hex`);
  const delimiter = /[,;\t|]/.exec(lines[start] ?? "")?.[0] ?? ",";

  let rows: { record: string[]; info: { lines: number } }[];
  try {
    const options = {
      delimiter,
      from_line: start + 1,
      trim: true,
      info: true,
      relax_column_count: true,
      relax_quotes: true,
    };
    rows = (parse(text, options) as unknown as typeof rows).filter(({ record }) => record.some(Boolean));
  } catch (error) {
    throw new Error(
      `${file}:${(error as { lines?: number }).lines ?? 1}: a quote is not closed, or is out of place`,
    );
  }
  const hasHeader = rows[0]?.record.some((cell) => cell.toLowerCase() === "hash");
  const header = hasHeader ? (rows.shift()?.record ?? []).map((cell) => cell.trim().toLowerCase()) : COLUMNS;
  for (const [i, name] of header.entries()) {
    const column = `${file}:${start + 1}: the column ${quote(name)}`;
    if (name && header.indexOf(name) < i) throw new Error(`${column} is there twice.`);
    if (!name || COLUMNS.includes(name)) continue;
    const meant = suggestion(name, COLUMNS);
    if (meant) throw new Error(`${column} is unknown.${meant}`);
    console.error(`warning: ${visibly(column)} is left out. The columns are ${COLUMNS.join(", ")}.`);
  }

  const seen = new Set<string>();
  return rows.map(({ record, info }) => {
    const fail = (cause: string): never => {
      throw new Error(`${file}:${info.lines}: ${cause}`);
    };
    const [hash = "", subject, name, roles] = COLUMNS.map(
      (column) => record[header.indexOf(column)]?.trim() || undefined,
    );
    if (record.some((cell, i) => cell && !header[i]))
      fail("this row has a cell under no column. Put a list of roles in quotes");
    if (!HASH.test(hash)) fail("the hash must be a SHA-256 digest in hex");
    if (/\p{Cc}/u.test([subject, name, roles].join("")))
      fail("a cell holds a line break or another control character");
    if (seen.has(hash.toLowerCase())) fail("this hash is on an earlier line too");
    seen.add(hash.toLowerCase());
    return {
      hash: hash.toLowerCase(),
      subject,
      name,
      roles: roles === undefined ? undefined : list(roles.replaceAll(";", ",")),
    };
  });
}

export async function importKeys(file: string, options: Connection & { roles?: string[] }): Promise<void> {
  const all = readKeyFile(file).map((key) => ({ ...key, roles: key.roles ?? options.roles }));
  const api = new Api(options);
  const total = { imported: 0, skipped: 0, delivered: true };
  for (let at = 0; at < all.length; at += LIMITS.apiKeysPerImport) {
    const keys = all.slice(at, at + LIMITS.apiKeysPerImport);
    const done = await api.call<{ items: unknown[]; skipped: number; delivered: boolean }>(
      "POST /v1/api-keys/import",
      { keys },
    );
    Object.assign(total, {
      imported: total.imported + done.items.length,
      skipped: total.skipped + done.skipped,
      delivered: done.delivered,
    });
  }
  print(total, options);
}
