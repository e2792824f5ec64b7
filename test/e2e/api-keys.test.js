import { createHash } from "node:crypto";
import { afterAll, beforeAll, expect, test } from "vitest";
import { tally, times } from "../stack/http.js";
import { startStack } from "../stack/stack.js";

let stack;
const hashOf = (key) => createHash("sha256").update(key).digest("hex");
const withKey = (key, options) => stack.request("/orders/1", { ...options, headers: { "x-api-key": key } });
const make = (request) => stack.must("POST /v1/api-keys", { roles: ["reader"], ...request });

beforeAll(async () => {
  stack = await startStack();
});
afterAll(() => stack.stop());

test("until Postern has a key, the header is the origin's own", async () => {
  const { body } = await withKey("the-origins", { token: (await stack.issue()).token });
  expect(body.headers["x-api-key"]).toBe("the-origins");
});

test("a new key works at once within its roles, is marked deprecated, and is kept only as a hash", async () => {
  const { key, createdAt } = await make({ subject: "legacy" });
  const { body, headers } = await withKey(key);
  expect([body.headers["x-postern-subject"], body.headers["x-api-key"]]).toEqual(["legacy", undefined]);
  expect(
    Math.abs(Number(/^@(\d+)$/.exec(headers.deprecation)[1]) - Date.parse(createdAt) / 1000),
  ).toBeLessThan(5);
  expect(await withKey(key, { method: "POST" })).toMatchObject({
    verdict: "403 forbidden",
    headers: { deprecation: headers.deprecation },
  });
  const stored = JSON.stringify((await stack.sql("select * from api_keys")).rows);
  expect([stored.includes(key), stored.includes(hashOf(key))]).toEqual([false, true]);
  expect(await stack.verdict(key)).toBe("401 token_invalid");
  expect(
    (await stack.request("/_auth/tokens", { json: { type: "agent" }, headers: { "x-api-key": key } }))
      .verdict,
  ).toBe("403 escalation");
});

test("existing hashes are imported once, and work with the control plane down", async () => {
  const keys = ["old-1", "old-2"].map((key) => ({ hash: hashOf(key).toUpperCase(), roles: ["reader"] }));
  expect(await stack.must("POST /v1/api-keys/import", { keys })).toMatchObject({
    items: [{}, {}],
    skipped: 0,
    delivered: true,
  });
  expect(await stack.must("POST /v1/api-keys/import", { keys })).toMatchObject({ items: [], skipped: 2 });
  expect((await stack.admin("POST /v1/api-keys", keys[0])).verdict).toBe("409 conflict");
  expect((await stack.admin("POST /v1/api-keys", { hash: "old-1" })).body.detail).toContain("SHA-256");
  await stack.stopControlPlane();
  expect([(await withKey("old-2")).verdict, (await withKey("old-3")).verdict]).toEqual([
    "200",
    "401 token_invalid",
  ]);
  await stack.startControlPlane();
});

test.each([
  ["its own route", ({ id }) => stack.must(`DELETE /v1/api-keys/${id}`)],
  ["its id", ({ id }) => stack.must("POST /v1/revocations", { tokenId: id })],
  ["its subject", ({ subject }) => stack.must("POST /v1/revocations", { subject })],
])("a key is revoked by %s", async (subject, revoke) => {
  const made = await make({ subject });
  expect((await withKey(made.key)).verdict).toBe("200");
  await revoke(made);
  const later = await make({ subject });
  await stack.settle();
  expect([(await withKey(made.key)).verdict, (await withKey(later.key)).verdict]).toEqual([
    "401 token_revoked",
    "200",
  ]);
  expect((await stack.must(`GET /v1/api-keys/${made.id}`)).status).toBe("revoked");
});

test("a key expires", async () => {
  stack.clockOffset = -5000;
  const { key } = await make({ ttlSeconds: 1 });
  stack.clockOffset = 0;
  expect((await withKey(key)).verdict).toBe("401 token_expired");
});

test("a flood of made-up keys is no flood on the hub or KV", async () => {
  const [before, began] = [await stack.isolates[0].control(), Date.now()];
  const answers = await times(400, (i) => withKey(`made-up-${i}`));
  const after = await stack.isolates[0].control();
  expect(tally(answers.map(({ verdict }) => verdict))).toEqual({ "401 token_invalid": 400 });
  // The isolate's own refreshes, at this config's pace, are all that the hub sees.
  expect(after.changes - before.changes).toBeLessThanOrEqual(3 + (Date.now() - began) / 40);
  expect(after.kvGet - before.kvGet).toBeLessThan(5);
});
