import { parse } from "hono/utils/cookie";
import { bearerToken } from "../schema/bearer.ts";
import { Refusal } from "../schema/refusal.ts";

export interface Credential {
  token: string;
  /** The cookie that carried it, if one did. */
  cookie?: string;
}

/** The Authorization header wins over a cookie. A bad header never falls back to one. */
export function findCredential(headers: Headers, cookieNames: string[]): Credential | Refusal {
  const token = bearerToken(headers.get("authorization"));
  if (token) return { token };
  const header = headers.get("cookie");
  if (header) {
    for (const cookie of cookieNames) {
      const value = parse(header, cookie)[cookie];
      if (value) return { token: value, cookie };
    }
  }
  return new Refusal("credential_missing", "Send a token in the Authorization header, or sign in.");
}
