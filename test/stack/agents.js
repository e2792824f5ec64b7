import { createHash, createHmac, randomUUID } from "node:crypto";
import { expect } from "vitest";

/** Calls that people and agents make at the edge of a stack that runs with `dev`. */
export function holdersOf(stack) {
  const ask = (parent, json, options) =>
    stack.request("/_auth/tokens", { token: parent.token, json, ...options });
  return {
    ask,
    async delegate(parent, request) {
      const { status, body } = await ask(parent, request);
      expect(status, JSON.stringify(body)).toBe(201);
      return body;
    },
    async signIn(subject, roles, email) {
      const { body } = await stack.request("/_auth/dev/login", { json: { subject, roles, email } });
      return { ...body, token: body.accessToken };
    },
  };
}

/** Written from the documented format, with none of the product's code. */
export function signature(
  secret,
  { method = "POST", url, body = "", time = Math.floor(Date.now() / 1000), nonce = randomUUID() },
) {
  const { host, pathname, search } = new URL(url);
  const lines = [
    "postern-v1",
    method,
    host,
    pathname + search,
    createHash("sha256").update(body).digest("hex"),
    time,
    nonce,
  ];
  return `t=${time},nonce=${nonce},v1=${createHmac("sha256", secret).update(lines.join("\n")).digest("hex")}`;
}
