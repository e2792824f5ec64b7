import type { Hub } from "./hub/hub.ts";

/** The bindings of wrangler.toml. */
export interface Env {
  POSTERN_KV: KVNamespace;
  POSTERN_HUB: DurableObjectNamespace<Hub>;
  POSTERN_EDGE_SECRET?: string;
  POSTERN_CONTROL_URL?: string;
  /** Set by `postern start --dev`, which offers a sign-in whatever the config says. */
  POSTERN_DEV?: string;
  /** Stands in for `CF-Connecting-IP` where there is no Cloudflare in front. */
  POSTERN_DEFAULT_CLIENT_ADDRESS?: string;
}

export function hubOf(env: Env): DurableObjectStub<Hub> {
  return env.POSTERN_HUB.getByName("hub");
}
