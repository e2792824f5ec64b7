import { accessFor } from "./access.ts";
import type { Route } from "./config/routes.ts";
import { authorise, type Grant, type Permit, type Roles } from "./policy.ts";
import { quote, Refusal } from "./refusal.ts";
import type { RouteMatch } from "./router.ts";
import type { Identity } from "./tokens/identity.ts";
import { invalid } from "./tokens/jwt.ts";

/** Undefined for a route that names no action. */
export function checkPolicy(grant: Grant, match: RouteMatch, roles: Roles): Permit | Refusal | undefined {
  const access = accessFor(match);
  return access && authorise(grant, roles, access);
}

/** An MCP server takes only tokens that were issued for it. */
export function checkAudience({ type, issuer, audiences }: Identity, { mcp }: Route): Refusal | undefined {
  if (!mcp) return undefined;
  const audience = mcp.audience ?? mcp.resource;
  const fits =
    type === "outside" ? issuer === mcp.issuer && audiences.includes(audience) : mcp.acceptOwnTokens;
  return fits ? undefined : invalid(`The token was not issued for the resource ${quote(mcp.resource)}.`);
}

/** The setting that makes the edge read a route's body, if it has one. */
export function bodyNeedOf(
  route: Route,
): "requireSignature" | "requireApproval" | "credentialField" | undefined {
  if (route.requireSignature) return "requireSignature";
  if (route.requireApproval) return "requireApproval";
  return route.credentialField === undefined ? undefined : "credentialField";
}

export function cannotEnforce(route: Route): Refusal {
  return new Refusal(
    "forbidden",
    `This route has ${bodyNeedOf(route)}, which only Postern's proxy can enforce.`,
  );
}
