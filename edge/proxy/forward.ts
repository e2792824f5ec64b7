import { isWebSocketHandshake } from "../../schema/csrf.ts";
import type { Bytes } from "../../schema/digest.ts";
import { messageOf, Refusal } from "../../schema/refusal.ts";
import { watchedDownload } from "./download.ts";
import { cleanResponseHeaders } from "./headers.ts";
import { watchedUpload } from "./upload.ts";
import { type Recheck, watch } from "./watch.ts";
import { relayWebSocket } from "./websocket.ts";

export interface Forwarding {
  origin: { url: string; timeoutSeconds: number; maxBodyBytes: number };
  /** The URL that the client asked for, and the canonical form of its path. */
  url: URL;
  path: string;
  headers: Headers;
  /** In place of the request's own, which has been read. */
  body?: Bytes;
  /** Absent when no credential is involved. */
  recheck?: Recheck;
}

/** Sends a request on and streams the answer back. The response's headers can be changed. */
export async function forward(request: Request, forwarding: Forwarding): Promise<Response | Refusal> {
  const { origin, url, path, headers, body: read, recheck } = forwarding;
  if (read && request.body) headers.set("content-length", String(read.length));
  const tooLarge = (): Refusal =>
    new Refusal("too_large", `The body is larger than ${origin.maxBodyBytes} bytes.`);
  if (Number(headers.get("content-length")) > origin.maxBodyBytes) return tooLarge();
  if (isWebSocketHandshake(request.headers)) headers.set("upgrade", "websocket");

  const abort = new AbortController();
  let stoppedBy: Refusal | undefined;
  const stop = (why?: Refusal): void => {
    stoppedBy ??= why;
    abort.abort();
  };
  const timeOut = (): void =>
    stop(new Refusal("origin_timeout", `The origin sent no response within ${origin.timeoutSeconds} s.`));
  let timer: ReturnType<typeof setTimeout> | null = setTimeout(timeOut, origin.timeoutSeconds * 1000);
  const restartTimer = (): void => {
    if (timer === null) return;
    clearTimeout(timer);
    timer = setTimeout(timeOut, origin.timeoutSeconds * 1000);
  };
  request.signal.addEventListener("abort", () => stop(new Refusal("invalid_request", "The client hung up.")));
  let endless = false;
  const stopWatching = recheck && watch(() => recheck(endless), stop);

  const base = origin.url.replace(/\/$/, "");
  let answer: Response;
  try {
    const watcher = {
      maxBytes: origin.maxBodyBytes,
      onProgress: restartTimer,
      onTooLarge: () => stop(tooLarge()),
    };
    answer = await fetch(`${base}${path}${url.search}`, {
      method: request.method,
      headers,
      body:
        request.method === "GET" || request.method === "HEAD"
          ? null
          : (read ?? watchedUpload(request, watcher)),
      redirect: "manual",
      signal: abort.signal,
      // With `encodeBody` below, this keeps a compressed body as the origin sent it.
      encodeResponseBody: "manual",
    });
  } catch (error) {
    stopWatching?.();
    return (
      stoppedBy ??
      new Refusal("origin_unreachable", "The origin cannot be reached.", { hint: messageOf(error) })
    );
  } finally {
    clearTimeout(timer);
    timer = null;
  }

  let response: Response;
  if (answer.webSocket) {
    stopWatching?.();
    const webSocket = recheck ? relayWebSocket(answer.webSocket, recheck) : answer.webSocket;
    response = new Response(null, { status: 101, headers: answer.headers, webSocket });
  } else {
    endless = answer.headers.get("content-type")?.startsWith("text/event-stream") ?? false;
    const body = stopWatching ? watchedDownload(answer, abort.signal, stopWatching) : answer.body;
    const { status, statusText } = answer;
    response = new Response(body, { status, statusText, headers: answer.headers, encodeBody: "manual" });
  }
  cleanResponseHeaders(response.headers, base, url);
  return response;
}
