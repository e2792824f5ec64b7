// What the contract asks of forwarding, and no check at all: no Worker that keeps it can be quicker.
const ASSERTION = "x".repeat(450);

export default {
  async fetch(request, env) {
    const url = new URL(request.url);
    const requestId = crypto.randomUUID();
    const headers = new Headers(request.headers);
    for (const name of request.headers.keys()) if (name === "authorization") headers.delete(name);
    headers.set("x-request-id", requestId);
    headers.set("x-forwarded-host", url.host);
    headers.set("x-forwarded-proto", "http");
    headers.set("x-postern-subject", "subject");
    headers.set("x-postern-issuer", "corp");
    headers.set("x-postern-roles", "reader");
    headers.set("x-postern-assertion", ASSERTION);
    headers.set("cache-control", "max-age=0");
    const abort = new AbortController();
    const timeout = setTimeout(() => abort.abort(), 30_000);
    const answer = await fetch(env.ORIGIN + url.pathname, {
      headers,
      redirect: "manual",
      cache: "no-store",
      signal: abort.signal,
    });
    clearTimeout(timeout);
    const response = new Response(answer.body, answer);
    response.headers.set("x-request-id", requestId);
    return response;
  },
};
