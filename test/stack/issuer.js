import { randomUUID } from "node:crypto";
import { exportJWK, generateKeyPair, SignJWT } from "jose";
import { reply, serve } from "./http.js";

export const inSeconds = (seconds) => Math.floor(Date.now() / 1000) + seconds;

export async function newKey(alg = "ES256", members = {}) {
  const { publicKey, privateKey } = await generateKeyPair(alg, { extractable: true });
  const jwk = { ...(await exportJWK(publicKey)), kid: randomUUID(), alg, use: "sig", ...members };
  return { alg, jwk, publicKey, privateKey };
}

export const secretKey = (secret) => ({ alg: "HS256", jwk: {}, privateKey: Buffer.from(secret) });

export function signToken(key, claims, header = {}) {
  return new SignJWT({
    aud: "api",
    sub: "user-1",
    jti: randomUUID(),
    iat: inSeconds(0),
    exp: inSeconds(600),
    ...claims,
  })
    .setProtectedHeader({ alg: key.alg, kid: key.jwk.kid, ...header })
    .sign(key.privateKey);
}

/** An outside issuer with discovery and a JWKS. `fault` makes it misbehave. */
export async function startIssuer(keys) {
  const issuer = { keys: keys ?? [await newKey()], fetches: 0, fault: undefined };
  const { url, stop } = await serve((request, response) => {
    if (request.url === "/jwks") issuer.fetches++;
    if (issuer.fault === "slow") return;
    if (issuer.fault === "down") return request.socket.destroy();
    if (issuer.fault === "html")
      return response.writeHead(200, { "content-type": "text/html" }).end("<h1>Sorry</h1>");
    if (request.url === "/jwks") return reply(response, { keys: issuer.keys.map(({ jwk }) => jwk) });
    if (request.url !== "/.well-known/openid-configuration") return reply(response, {}, 404);
    reply(response, { issuer: url, jwks_uri: `${url}/jwks` });
  });
  const sign = (claims, { key = issuer.keys[0], header } = {}) =>
    signToken(key, { iss: url, ...claims }, header);
  return Object.assign(issuer, { url, stop, sign });
}
