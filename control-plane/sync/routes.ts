import { admin } from "../http/admin.ts";
import { type Endpoint, endpoint } from "../http/endpoint.ts";
import { bitmapSchema, showBitmap, syncStatus, syncStatusSchema } from "./status.ts";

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
    caller: admin("metrics:read"),
    answer: syncStatusSchema,
    handle: ({ plane }) => syncStatus(plane),
  }),
];
