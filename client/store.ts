/** Times are milliseconds since 1970, by the client's own clock. */
export interface Tokens {
  accessToken: string;
  refreshToken?: string;
  issuedAt: number;
  expiresAt: number;
}

export interface TokenStore {
  load(): Promise<Tokens | undefined>;
  save(tokens: Tokens): Promise<void>;
  clear(): Promise<void>;
  /** For a store that several clients share: runs a refresh while no other does. */
  lock?<T>(work: () => Promise<T>): Promise<T>;
}

export function memoryStore(initial?: Tokens): TokenStore {
  let held = initial;
  return {
    load: async () => held,
    async save(tokens) {
      held = tokens;
    },
    async clear() {
      held = undefined;
    },
  };
}

/** Shared by a site's tabs. Any script on the site can read it, so cookies are the safer choice. */
export function localStorageStore(key = "postern.tokens"): TokenStore {
  return {
    load: async () => decodeTokens(localStorage.getItem(key) ?? ""),
    save: async (tokens) => localStorage.setItem(key, encodeTokens(tokens)),
    clear: async () => localStorage.removeItem(key),
    lock: async (work) => (globalThis.navigator?.locks ? navigator.locks.request(key, work) : work()),
  };
}

export function encodeTokens(tokens: Tokens): string {
  return JSON.stringify({ format: 1, ...tokens });
}

export function decodeTokens(text: string): Tokens | undefined {
  try {
    const { format, ...tokens } = JSON.parse(text) as Tokens & { format: unknown };
    return format === 1 && typeof tokens.accessToken === "string" ? tokens : undefined;
  } catch {
    return undefined;
  }
}
