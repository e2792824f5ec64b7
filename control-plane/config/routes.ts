import { eq } from "drizzle-orm";
import { z } from "zod";
import { configSchema } from "../../schema/config/document.ts";
import { readConfig } from "../../schema/config/read.ts";
import { redactSecrets, restoreSecrets } from "../../schema/config/secrets.ts";
import { configs } from "../../schema/db/tables.ts";
import { LIMITS } from "../../schema/limits.ts";
import { admin } from "../http/admin.ts";
import { type Endpoint, endpoint, readBody, refuseWith, showFinding } from "../http/endpoint.ts";
import { delivered, iso, time } from "../http/fields.ts";
import { listOf, page, pageQuery } from "../http/paging.ts";
import { refuse } from "../refused.ts";
import { unfitFor } from "./fitness.ts";
import { openConfig, storeConfig } from "./versions.ts";

const documentSchema = z
  .record(z.string(), z.unknown())
  .describe("A config document, with secrets redacted.");
const findingSchema = z.object({ path: z.string(), line: z.int().optional(), message: z.string() });

function expectedVersion(request: Request): number | undefined {
  const header = request.headers.get("if-match");
  if (header === null || header === "*") return undefined;
  const digits = /^(?:W\/)?"?(\d{1,15})"?$/.exec(header)?.[1];
  return digits ? Number(digits) : refuse("invalid_request", 'If-Match must be a version, such as "3".');
}

export const configRoutes: Endpoint[] = [
  endpoint({
    route: "GET /v1/config",
    summary: "Show the config; its version is the ETag",
    caller: admin("config:read"),
    answer: documentSchema,
    async handle({ plane, headers }) {
      const { document, configVersion } = await plane.snapshots.current();
      headers.set("etag", `"${configVersion}"`);
      return Response.json(redactSecrets(document));
    },
  }),
  endpoint({
    route: "PUT /v1/config",
    summary: "Replace the config; If-Match makes it conditional",
    caller: admin("config:write"),
    rawBody: { schema: configSchema.meta({ id: "Config" }), types: ["application/json", "application/yaml"] },
    answer: z.object({ version: z.int(), delivered, warnings: z.array(findingSchema) }),
    async handle({ plane, caller, request, headers }) {
      const over = expectedVersion(request);
      const bytes = await readBody(request, LIMITS.configBytes);
      const current = await plane.snapshots.current();
      const checked = readConfig(bytes, {
        prepare: (document) => restoreSecrets(document, current.document),
        objections: (config) => unfitFor(plane, config),
      });
      if ("errors" in checked) refuseWith(checked.errors);
      const version = await storeConfig(plane, caller, { checked, source: "api", over });
      headers.set("etag", `"${version}"`);
      return {
        version,
        delivered: await plane.edge.deliverSettings(),
        warnings: checked.warnings.map(showFinding),
      };
    },
  }),
  endpoint({
    route: "GET /v1/config/versions",
    summary: "List the config's versions",
    caller: admin("config:read"),
    query: pageQuery,
    answer: listOf(
      z.object({ version: z.int(), source: z.string(), createdAt: time, createdBy: z.string() }),
    ),
    handle({ plane, query }) {
      const { version, source, createdAt, createdBy } = configs;
      const rows = plane.db.select({ seq: version, source, createdAt, createdBy }).from(configs).$dynamic();
      return page(rows, version, query, [], ({ seq, ...row }) => ({
        version: seq,
        ...row,
        createdAt: iso(row.createdAt),
      }));
    },
  }),
  endpoint({
    route: "GET /v1/config/versions/{id}",
    summary: "Show one version of the config",
    caller: admin("config:read"),
    answer: documentSchema,
    async handle({ plane, id }) {
      const [row] = await plane.db
        .select()
        .from(configs)
        .where(eq(configs.version, /^\d{1,15}$/.test(id) ? Number(id) : 0));
      return Response.json(
        redactSecrets(
          await openConfig(plane.master, row ?? refuse("not_found", "There is no such version.")),
        ),
      );
    },
  }),
];
