import { z } from "zod";
import { LIMITS } from "../limits.ts";
import { policySchema } from "../policy.ts";
import { identifier, namedMap, oneOrMore, seconds, text } from "./fields.ts";
import { issuerSchema } from "./issuers.ts";
import { originSchema, routeSchema } from "./routes.ts";
import { signInSchema } from "./sign-in.ts";

const webOrigin = z
  .string()
  .refine(
    (value) =>
      value === "*" || (/^[a-z][a-z0-9+.-]*:\/\/[^/*?#@\s]+\/?$/i.test(value) && URL.canParse(value)),
    'must be "*" or an origin with no path or wildcard, such as https://app.example.com',
  )
  .overwrite((value) => {
    const url = URL.parse(value);
    return url ? `${url.protocol}//${url.host}` : value;
  });

const headerName = z.string().regex(/^[\w!#$%&'*.^`|~+-]{1,128}$/, "must be a header name");

const corsSchema = z.strictObject({
  origins: oneOrMore(webOrigin, 200).describe('Web origins that may call. "*" allows any, without cookies.'),
  exposeHeaders: z.array(headerName).max(100).default([]).describe("Response headers that scripts may read."),
  maxAgeSeconds: z.int().min(0).max(86_400).default(600).describe("How long a browser keeps a preflight."),
});

/** The part of the config that the edge is given. */
export const edgeConfigSchema = z.strictObject({
  origins: namedMap(identifier, originSchema, LIMITS.origins).default({}),
  routes: z.array(routeSchema).max(LIMITS.routes).default([]),
  roles: namedMap(text(), policySchema, LIMITS.roles).default({}),
  issuers: z.array(issuerSchema).max(LIMITS.issuers).default([]),
  cors: corsSchema.optional(),
  leewaySeconds: seconds(0, LIMITS.leewaySeconds)
    .default(30)
    .describe("The clock difference that is forgiven."),
  revocation: z
    .strictObject({
      maxDelaySeconds: seconds(0.1, 60)
        .default(1)
        .describe("The longest a change takes to reach every isolate."),
      maxStaleSeconds: seconds(0, 86_400).default(300).describe("How long the edge serves without the hub."),
    })
    .prefault({}),
  cookies: z
    .strictObject({
      secure: z.boolean().default(true).describe("Turn off only for development over plain HTTP."),
    })
    .prefault({}),
  log: z
    .strictObject({
      decisions: z.enum(["denied", "all", "none"]).default("denied").describe("Which decisions are logged."),
    })
    .prefault({}),
});

export const configSchema = edgeConfigSchema.extend({
  signIn: signInSchema.prefault({}),
  tokens: z
    .strictObject({
      algorithm: z.enum(["ES256", "HS256"]).default("ES256").describe("How new tokens are signed."),
    })
    .prefault({}),
});

export type EdgeConfig = z.infer<typeof edgeConfigSchema>;
export type Config = z.infer<typeof configSchema>;
export type Cors = z.infer<typeof corsSchema>;

/** A config as its author wrote it, with no defaults filled in. */
export type ConfigDocument = Record<string, unknown>;

export function edgePartOf(document: ConfigDocument): ConfigDocument {
  return Object.fromEntries(Object.entries(document).filter(([key]) => key in edgeConfigSchema.shape));
}
