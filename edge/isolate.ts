import { consoleLog, type Log } from "../schema/log.ts";
import { Sealer } from "../schema/seal.ts";
import { type Env, hubOf } from "./env.ts";
import type { Feed } from "./state/feed.ts";
import { readStored, sharedJwks } from "./state/kv.ts";
import { Mirror } from "./state/mirror.ts";

/** What one isolate keeps between requests. */
export interface Isolate {
  env: Env;
  log: Log;
  sealer: Sealer;
  mirror: Mirror;
}

export async function startIsolate(env: Env): Promise<Isolate> {
  const log = consoleLog;
  const sealer = await Sealer.from("POSTERN_EDGE_SECRET", env.POSTERN_EDGE_SECRET);
  // A stub belongs to the request that made it, so each call makes its own.
  const feed: Feed = {
    changes: (cursor) => hubOf(env).changes(cursor),
    confirm: (keys) => hubOf(env).confirm(keys),
    storedSettings: () => readStored(env.POSTERN_KV, "settings"),
    storedBitmap: () => readStored(env.POSTERN_KV, "bitmap"),
  };
  const shared = sharedJwks(env.POSTERN_KV, sealer, log);
  const mirror = new Mirror({ feed, sealer, log, shared, fetch: (url, init) => fetch(url, init) });
  return { env, log, sealer, mirror };
}
