import { Hono } from "hono";
import { jwk } from "hono/jwk";
import { proxy } from "hono/proxy";

let guard;

// The keys are given, which is its quickest form: with `jwks_uri` it would fetch them for every request.
export default new Hono()
  .use((c, next) => {
    const { JWK, ISSUER } = c.env;
    guard ??= jwk({ keys: [JSON.parse(JWK)], alg: ["ES256"], verification: { iss: ISSUER, aud: "api" } });
    return guard(c, next);
  })
  .all("*", ({ req, env }) => proxy(env.ORIGIN + req.path, { raw: req.raw }));
