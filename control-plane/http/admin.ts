import { eq } from "drizzle-orm";
import { bearerToken } from "../../schema/bearer.ts";
import { tokens } from "../../schema/db/tables.ts";
import { quote } from "../../schema/refusal.ts";
import { parseToken } from "../../schema/tokens/jwt.ts";
import type { Plane } from "../plane.ts";
import { orRefuse, refuse } from "../refused.ts";
import type { Actor } from "../store/store.ts";
import type { TokenRow } from "../tokens/records.ts";
import { verifyLive } from "../tokens/verify.ts";
import type { CallerCheck } from "./endpoint.ts";

export const SCOPES = [
  "admin",
  "tokens:read",
  "tokens:write",
  "revocations:read",
  "revocations:write",
  "config:read",
  "config:write",
  "keys:read",
  "keys:write",
  "users:read",
  "users:write",
  "api-keys:read",
  "api-keys:write",
  "approvals:read",
  "approvals:write",
  "webhooks:read",
  "webhooks:write",
  "audit:read",
  "metrics:read",
  "explain",
] as const;

export type Scope = (typeof SCOPES)[number];

export interface App extends Actor {
  token: TokenRow;
  keyId: string | undefined;
  isAdmin: boolean;
  /** For filters: undefined for an admin, who sees everything. */
  owner: string | undefined;
}

export async function identifyApp(
  plane: Plane,
  credential: string | undefined,
  requestId: string,
): Promise<App> {
  const parsed = orRefuse(
    parseToken(credential ?? refuse("credential_missing", "Send an app token in the Authorization header.")),
  );
  if (parsed.prefix !== "app") refuse("token_invalid", "The admin API takes only app tokens (pst_app_…).");
  const { tokenId } = orRefuse(await verifyLive(plane, parsed));
  const [token] = await plane.db.select().from(tokens).where(eq(tokens.id, tokenId));
  if (!token) refuse("token_invalid", "The token is not in this database.");
  const isAdmin = token.scopes?.includes("admin") ?? false;
  const { id, family } = token;
  return {
    actor: id,
    requestId,
    family,
    token,
    keyId: parsed.kid,
    isAdmin,
    owner: isAdmin ? undefined : family,
  };
}

/** An app token with this scope, or with `admin`. */
export function admin(scope: Scope): CallerCheck<App> {
  return {
    needs: `An app token with the scope \`${scope}\`.`,
    async identify({ plane, request, requestId }) {
      const app = await identifyApp(plane, bearerToken(request.headers.get("authorization")), requestId);
      if (!app.isAdmin && !app.token.scopes?.includes(scope))
        refuse("forbidden", `The token lacks the scope ${quote(scope)}.`);
      return app;
    },
  };
}
