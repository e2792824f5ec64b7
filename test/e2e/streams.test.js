import { on, once } from "node:events";
import { afterAll, beforeAll, expect, test } from "vitest";
import { WebSocket } from "ws";
import { open } from "../stack/http.js";
import { eventStream } from "../stack/origin.js";
import { startStack } from "../stack/stack.js";

let stack;

beforeAll(async () => {
  stack = await startStack({
    config: ({ origin }) => ({ origins: { api: { url: origin.url, timeoutSeconds: 1 } }, leewaySeconds: 0 }),
  });
});
afterAll(() => stack.stop());

async function openStream(path, token, handler = eventStream) {
  const stream = { text: "", ended: false, originClosed: false };
  stack.origin.handlers.set(
    path,
    handler(() => (stream.originClosed = true)),
  );
  stream.outgoing = open(stack.url, path, { token }).end();
  const [response] = await once(stream.outgoing, "response");
  response.on("data", (chunk) => (stream.text += chunk));
  response.on("error", () => {}).on("close", () => (stream.ended = true));
  return stream;
}

async function openSocket(path, headers, protocols) {
  const socket = new WebSocket(`${stack.url.replace("http", "ws")}${path}`, protocols, { headers });
  const messages = on(socket, "message");
  const next = async () => (await messages.next()).value;
  const closed = new Promise((done) => socket.on("close", (code, reason) => done([code, String(reason)])));
  return { socket, next, closed, seen: JSON.parse((await next())[0]) };
}

const bearer = ({ token }) => ({ authorization: `Bearer ${token}` });

test.concurrent("an event stream outlasts the timeout, and a client that leaves frees the origin", async ({
  expect,
}) => {
  const stream = await openStream("/any/long", (await stack.issue()).token);
  await expect.poll(() => stream.text).toContain("data: 50\n");
  expect(stream.ended).toBe(false);
  stream.outgoing.destroy();
  await expect.poll(() => stream.originClosed).toBe(true);
});

test.concurrent("a client that leaves before the response begins frees the origin", async ({ expect }) => {
  let state = "unasked";
  stack.origin.handlers.set("/any/thinking", (_, response) => {
    state = "asked";
    response.on("close", () => (state = "closed"));
  });
  const outgoing = open(stack.url, "/any/thinking", { token: (await stack.issue()).token })
    .on("error", () => {})
    .end();
  await expect.poll(() => state).not.toBe("unasked");
  // A bare FIN only says that the client has finished sending; workerd notices that at its next write.
  outgoing.socket.resetAndDestroy();
  await expect.poll(() => state).toBe("closed");
  expect(
    stack.logs.filter(({ path, code }) => path === "/any/thinking" && code === "origin_timeout"),
  ).toEqual([]);
});

const silentDownload = (onClose) => (_, response) => {
  response.writeHead(200, { "content-length": 1_000_000 }).write("data: 1\n");
  response.on("close", onClose);
};

test.concurrent.for([
  ["event-stream", eventStream],
  ["stalled-download", silentDownload],
])("an open %s ends after its token is revoked", async ([name, handler], { expect }) => {
  const { id, token } = await stack.issue();
  const stream = await openStream(`/any/${name}`, token, handler);
  await expect.poll(() => stream.text).toContain("data: 1\n");
  await stack.revoke({ tokenId: id });
  await expect.poll(() => [stream.ended, stream.originClosed]).toEqual([true, true]);
});

test.concurrent("an event stream ends with its token, and a download is allowed to finish", async ({
  expect,
}) => {
  const { token } = await stack.issue({ ttlSeconds: 3 });
  const download = await openStream("/any/download", token, silentDownload);
  const stream = await openStream("/any/expiring", token);
  await expect.poll(() => stream.ended).toBe(true);
  expect(download.ended).toBe(false);
  download.outgoing.destroy();
});

test.concurrent("a WebSocket carries text, bytes, the subprotocol and the origin's close code", async ({
  expect,
}) => {
  const { socket, next, seen, closed } = await openSocket(
    "/any/ws",
    bearer(await stack.issue({ subject: "svc" })),
    ["chat"],
  );
  expect([seen["x-postern-subject"], seen.authorization, socket.protocol]).toEqual([
    "svc",
    undefined,
    "chat",
  ]);
  socket.send("héllo");
  expect(await next()).toEqual([Buffer.from("héllo"), false]);
  socket.send(Buffer.from([0, 255]));
  expect(await next()).toEqual([Buffer.from([0, 255]), true]);
  socket.send("close");
  expect(await closed).toEqual([4001, "asked"]);
});

test.concurrent("a WebSocket is closed with 1008 after its token is revoked", async ({ expect }) => {
  const issued = await stack.issue();
  const { closed } = await openSocket("/any/ws", bearer(issued));
  await stack.revoke({ tokenId: issued.id });
  expect(await closed).toEqual([1008, "token_revoked"]);
});

test("a client's close reaches the origin, on a public route too", async () => {
  for (const [path, headers] of [
    ["/health", {}],
    ["/any/ws", bearer(await stack.issue())],
  ]) {
    const arrival = once(stack.origin.sockets, "connection");
    const { socket } = await openSocket(path, headers);
    const closing = once((await arrival)[0], "close");
    socket.close(4002, "done");
    expect((await closing).map(String)).toEqual(["4002", "done"]);
  }
});

test("a WebSocket handshake with no credential is refused", async () => {
  await expect(openSocket("/any/ws", {})).rejects.toThrow("401");
});
