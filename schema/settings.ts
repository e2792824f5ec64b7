import { z } from "zod";
import { edgeConfigSchema } from "./config/document.ts";
import { ownKeySchema } from "./tokens/own.ts";

const jwk = z.record(z.string(), z.string());

/**
 * All that the edge needs besides revocations. It travels and rests sealed. The edge parses the config
 * strictly, so an older edge refuses a rule that it does not know instead of ignoring it.
 */
export const settingsSchema = z.object({
  format: z.literal(1),
  version: z.int(),
  config: edgeConfigSchema,
  /** Whether there is a sign-in to send a browser to. */
  browserSignIn: z.boolean(),
  tokenKeys: z.array(ownKeySchema),
  assertionKey: z.object({ id: z.string(), jwk }),
  /** What `/_auth/jwks.json` lists. */
  publicKeys: z.array(jwk),
});

export type Settings = z.infer<typeof settingsSchema>;

/** The labels that sealed values are bound to. */
export const SETTINGS_LABEL = "settings";
export const bitmapLabel = (seq: number): string => `bitmap ${seq}`;
