import { z } from "zod";
import type { BitmapFacts } from "../../schema/sync.ts";
import { admin } from "../http/admin.ts";
import { type Endpoint, endpoint } from "../http/endpoint.ts";
import { iso, time } from "../http/fields.ts";
import { markAt } from "../revocations/log.ts";

const bitmapSchema = z
  .object({
    seq: z.int(),
    builtAt: time,
    entries: z.int(),
    bytes: z.int(),
    fill: z.number().describe("The share of bits set."),
  })
  .meta({ id: "Bitmap" });

function showBitmap({ seq, builtAt, entries, bytes, fill }: BitmapFacts): z.input<typeof bitmapSchema> {
  return { seq, builtAt: iso(builtAt), entries, bytes, fill };
}

export const syncRoutes: Endpoint[] = [
  endpoint({
    route: "POST /v1/bitmap/rebuild",
    summary: "Build the bloom bitmap now and push it",
    caller: admin("admin"),
    answer: bitmapSchema,
    async handle({ plane, caller }) {
      const bitmap = showBitmap(await plane.edge.rebuildBitmap());
      await plane.store.commit({ by: caller, action: "bitmap.rebuilt", details: bitmap, writes: [] });
      return bitmap;
    },
  }),
  endpoint({
    route: "GET /v1/status",
    summary: "Show whether the edge is in sync",
    caller: admin("config:read"),
    answer: z.object({
      configVersion: z.int(),
      revocationSeq: z.int(),
      edge: z.object({
        url: z.string(),
        inSync: z.boolean(),
        revocationsBehind: z.int(),
        contactedAt: time.nullable(),
        problem: z.string().nullable(),
      }),
      bitmap: bitmapSchema.nullable(),
    }),
    async handle({ plane }) {
      const { configVersion, mark } = await plane.snapshots.current();
      const { seq } = await markAt(plane.db);
      const { hub, contactedAt, problem = null } = plane.edge;
      return {
        configVersion,
        revocationSeq: seq,
        edge: {
          url: plane.edgeUrl,
          inSync: !problem && plane.edge.holds({ log: seq, settings: mark.seq }),
          revocationsBehind: Math.max(0, seq - (hub?.log.seq ?? 0)),
          contactedAt: iso(contactedAt),
          problem,
        },
        bitmap: hub?.bitmap ? showBitmap(hub.bitmap) : null,
      };
    },
  }),
];
