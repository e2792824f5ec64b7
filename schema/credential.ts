import { bearerToken } from "./bearer.ts";
import type { EdgeConfig } from "./config/document.ts";
import { cookieName, readCookie } from "./cookies.ts";
import { Refusal } from "./refusal.ts";
import type { Identity } from "./tokens/identity.ts";
import { invalid } from "./tokens/jwt.ts";

export interface Credential {
  token: string;
  /** The cookie that carried it, if one did. */
  cookie?: string;
}

/** The cookies that may carry a credential, Postern's own first. */
export function credentialCookiesOf(config: EdgeConfig): string[] {
  return [
    cookieName("access", config.cookies.secure),
    ...config.issuers.flatMap(({ cookie }) => cookie ?? []),
  ];
}

/** The Authorization header wins over a cookie. A bad header never falls back to one. */
export function findCredential(headers: Headers, cookieNames: string[]): Credential | Refusal {
  const token = bearerToken(headers.get("authorization"));
  if (token) return { token };
  for (const cookie of cookieNames) {
    const value = readCookie(headers, cookie);
    if (value) return { token: value, cookie };
  }
  return new Refusal("credential_missing", "Send a token in the Authorization header, or sign in.");
}

export function checkCarrier(
  { cookie }: Credential,
  identity: Identity,
  config: EdgeConfig,
): Refusal | undefined {
  if (cookie === undefined) return undefined;
  const expected = identity.own
    ? cookieName("access", config.cookies.secure)
    : config.issuers.find(({ name }) => name === identity.issuer)?.cookie;
  return cookie === expected
    ? undefined
    : invalid(`The cookie ${cookie} may not carry this issuer's tokens.`);
}
