import { Hono } from "hono";
import { importJWK, jwtVerify } from "jose";

let key;

export default new Hono().all("*", async ({ req, env, text }) => {
  key ??= await importJWK(JSON.parse(env.JWK));
  try {
    const expected = { algorithms: ["ES256"], issuer: env.ISSUER, audience: "api" };
    await jwtVerify(req.header("authorization").slice("Bearer ".length), key, expected);
  } catch {
    return text("Unauthorized", 401);
  }
  return fetch(env.ORIGIN + req.path, req.raw);
});
