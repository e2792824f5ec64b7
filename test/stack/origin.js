import { createHash } from "node:crypto";
import { WebSocketServer } from "ws";
import { reply, serve } from "./http.js";

/** An API that says what it received. A test can take over a path through `handlers`. */
export async function startOrigin() {
  const handlers = new Map();
  const seen = [];
  const running = await serve(async (request, response) => {
    const { method, url, headers } = request;
    seen.push({ method, url, headers });
    const handler = handlers.get(url.split("?")[0]);
    if (handler) return handler(request, response);
    const hash = createHash("sha256");
    let bytes = 0;
    let text = "";
    try {
      for await (const chunk of request) {
        hash.update(chunk);
        bytes += chunk.length;
        if (bytes < 10_000) text += chunk;
      }
      reply(response, { method, url, headers, bytes, text, sha256: hash.digest("hex") });
    } catch {
      response.destroy();
    }
  });
  const sockets = new WebSocketServer({ server: running.server });
  sockets.on("connection", (socket, { headers }) => {
    socket.send(JSON.stringify(headers));
    socket.on("message", (data, binary) =>
      String(data) === "close" ? socket.close(4001, "asked") : socket.send(data, { binary }),
    );
  });
  const stop = () => {
    for (const socket of sockets.clients) socket.terminate();
    return running.stop();
  };
  return { url: running.url, handlers, seen, sockets, stop };
}

/** Sends an event every 50 ms until the connection closes. */
export function eventStream(onClose = () => {}) {
  return (request, response) => {
    response.writeHead(200, { "content-type": "text/event-stream" });
    let id = Number(request.headers["last-event-id"] ?? 0);
    const timer = setInterval(() => response.write(`id: ${++id}\ndata: ${id}\n\n`), 50);
    response.on("close", () => {
      clearInterval(timer);
      onClose();
    });
  };
}
