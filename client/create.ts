import { type Backend, type Grant, posternBackend } from "./backend.ts";
import { type Client, clientOn, tokenLine } from "./client.ts";
import { type Prompt, Session, type WhenSignedOut } from "./session.ts";
import { memoryStore, type TokenStore } from "./store.ts";
import type { ServerEvent } from "./stream.ts";

interface CommonOptions {
  /** The edge's address. The credential goes to no other origin. */
  url: string;
  fetch?: typeof fetch;
}

/** For a service or an agent, which is handed its token. */
export interface TokenOptions extends CommonOptions {
  token: string;
  signingSecret?: string;
}

/** For a person, who signs in. */
export interface SessionOptions extends CommonOptions {
  /** In memory by default. */
  store?: TokenStore;
  /** Postern's own sign-in by default. */
  backend?: Backend;
  prompt?: Prompt;
  /** `prompt` by default. */
  whenSignedOut?: WhenSignedOut;
}

export interface SessionClient extends Client {
  /** An access token: the stored one, else a refreshed one, else one for an emailed code. */
  authenticate(options?: { whenSignedOut?: WhenSignedOut }): Promise<string>;
  /** Stores the tokens of an `auth_tokens` event, and passes every other event on. */
  captureTokens(events: AsyncIterable<ServerEvent>): AsyncGenerator<ServerEvent>;
  /** Ends the session on the server, then empties the store. */
  signOut(): Promise<void>;
}

export function createClient(options: TokenOptions): Client;
export function createClient(options: SessionOptions): SessionClient;
export function createClient(options: TokenOptions | SessionOptions): Client | SessionClient {
  const { url, fetch: send = (input, init) => fetch(input, init) } = options;
  const base = new URL(url);
  if ("token" in options) return clientOn(tokenLine(base, send, options.token, options.signingSecret));

  const {
    store = memoryStore(),
    backend = posternBackend({ url, fetch: send }),
    prompt,
    whenSignedOut = "prompt",
  } = options;
  const session = new Session(backend, store, prompt, whenSignedOut);
  return {
    ...clientOn({ base, fetch: send, credentials: session }),
    authenticate: (policy) => session.token(policy?.whenSignedOut),
    signOut: () => session.signOut(),
    async *captureTokens(events) {
      for await (const event of events) {
        const grant = grantIn(event);
        if (grant) await session.keep(grant);
        else yield event;
      }
    },
  };
}

/** Only an event that is itself the answer counts. Text that merely quotes one may have been written by anyone. */
function grantIn({ event, data }: ServerEvent): Grant | undefined {
  try {
    const {
      eventType = event,
      accessToken,
      refreshToken,
      expiresIn,
    } = JSON.parse(data) as Record<string, unknown>;
    if (eventType !== "auth_tokens" || typeof accessToken !== "string" || typeof expiresIn !== "number")
      return undefined;
    return {
      accessToken,
      expiresIn,
      refreshToken: typeof refreshToken === "string" ? refreshToken : undefined,
    };
  } catch {
    return undefined;
  }
}
