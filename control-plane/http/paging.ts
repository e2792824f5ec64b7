import { and, desc, lt, type SQL, sql } from "drizzle-orm";
import type { SQLiteColumn } from "drizzle-orm/sqlite-core";
import { z } from "zod";
import { LIMITS } from "../../schema/limits.ts";

export const pageQuery = z.strictObject({
  limit: z.coerce.number().int().min(1).max(LIMITS.pageItems).default(50),
  cursor: z
    .string()
    .regex(/^\d{1,15}$/, "must be the nextCursor of an earlier page")
    .optional(),
});

export const listOf = <T extends z.ZodType>(item: T) =>
  z.object({ items: z.array(item), nextCursor: z.string().nullable() });

interface Selection<Row> {
  where(condition: SQL | undefined): { orderBy(order: SQL): { limit(count: number): PromiseLike<Row[]> } };
}

/** One page of rows, the newest first. */
export async function page<Row extends { seq: number }, Item>(
  selection: Selection<Row>,
  seq: SQLiteColumn,
  { limit, cursor }: z.output<typeof pageQuery>,
  filters: (SQL | undefined)[],
  show: (row: Row) => Item,
): Promise<{ items: Item[]; nextCursor: string | null }> {
  const rows = await selection
    .where(and(...filters, cursor === undefined ? undefined : lt(seq, Number(cursor))))
    .orderBy(desc(seq))
    .limit(limit + 1);
  const nextCursor = rows.length > limit ? String(rows[limit - 1]?.seq) : null;
  return { items: rows.slice(0, limit).map(show), nextCursor };
}

/** A filter that is left out when its value is. */
export function is(column: SQLiteColumn | SQL, value: string | undefined): SQL | undefined {
  return value === undefined ? undefined : sql`${column} = ${value}`;
}

/** Plain text in any of the columns, with no wildcards. */
export function mentions(columns: SQLiteColumn[], words: string | undefined): SQL | undefined {
  if (words === undefined) return undefined;
  const pattern = `%${words.replace(/[\\%_]/g, "\\$&")}%`;
  return sql`(${sql.join(
    columns.map((column) => sql`${column} like ${pattern} escape '\\'`),
    sql` or `,
  )})`;
}
