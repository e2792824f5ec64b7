import { z } from "zod";
import { POSTERN } from "../config/fields.ts";
import { Refusal } from "../refusal.ts";
import { revocationKey } from "../revocation.ts";
import type { Identity } from "./identity.ts";

export const API_KEY_HEADER = "x-api-key";

/** What the edge knows of an API key. */
export const apiKeySchema = z.object({
  id: z.string(),
  /** SHA-256, in hex. */
  hash: z.string(),
  subject: z.string(),
  roles: z.array(z.string()),
  granted: z.int(),
  expiresAt: z.int(),
});
export type ApiKey = z.infer<typeof apiKeySchema>;

export function apiKeyIdentity({ id, subject, roles, granted, expiresAt }: ApiKey): Identity {
  return {
    type: "api_key",
    issuer: POSTERN,
    iss: POSTERN,
    audiences: [],
    subject,
    tokenId: id,
    sessionId: undefined,
    roles,
    policies: [],
    issuedAt: granted,
    notBefore: 0,
    expiresAt,
    leewaySeconds: 0,
    revocationKeys: [revocationKey("token", POSTERN, id), revocationKey("subject", POSTERN, subject)],
  };
}

export const unknownApiKey = (): Refusal => new Refusal("token_invalid", "The API key is not known.");
