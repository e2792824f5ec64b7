/** A body this small is over before a watch could matter. */
const UNWATCHED_BYTES = 64 * 1024;

/**
 * The body to answer with. The runtime ends a request's timers as soon as it can pass a body on by
 * itself, so one that must stay watched goes through a pipe. `done` is called when the watch can end.
 */
export function watchedDownload(
  answer: Response,
  signal: AbortSignal,
  done: () => void,
): ReadableStream | null {
  const declared = answer.headers.get("content-length");
  if (!answer.body || (declared !== null && Number(declared) <= UNWATCHED_BYTES)) {
    done();
    return answer.body;
  }
  const pipe = declared === null ? new IdentityTransformStream() : new FixedLengthStream(Number(declared));
  answer.body.pipeTo(pipe.writable, { signal }).then(done, done);
  return pipe.readable;
}
