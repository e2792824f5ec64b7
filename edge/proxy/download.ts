import type { Exchange } from "./exchange.ts";

/** A body this small is over before a watch could matter. */
const UNWATCHED_BYTES = 64 * 1024;

/**
 * The body to answer with. The runtime ends a request's timers as soon as it can pass a body on by
 * itself, so one that must stay watched goes through a pipe.
 */
export function download(
  { body, headers }: Response,
  exchange: Exchange,
  watched: boolean,
): ReadableStream | null {
  const declared = headers.get("content-length");
  const end = (): void => exchange.end();
  if (!body || !watched || (declared !== null && Number(declared) <= UNWATCHED_BYTES)) {
    end();
    return body;
  }
  exchange.endless = headers.get("content-type")?.startsWith("text/event-stream") ?? false;
  const pipe = declared === null ? new IdentityTransformStream() : new FixedLengthStream(Number(declared));
  body.pipeTo(pipe.writable, { signal: exchange.signal }).then(end, end);
  return pipe.readable;
}
