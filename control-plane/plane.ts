import type { Client } from "@libsql/client";
import type { Fetch } from "../schema/fetch-json.ts";
import type { Turn } from "../schema/flight.ts";
import type { Log } from "../schema/log.ts";
import { Sealer } from "../schema/seal.ts";
import type { SendSmtp } from "./sign-in/mail.ts";
import type { SnapshotMemory } from "./snapshot.ts";
import { SnapshotCache } from "./snapshot.ts";
import { type Db, Store } from "./store/store.ts";
import { EdgeLink } from "./sync/edge-link.ts";
import type { PostToPublic } from "./webhooks/deliver.ts";

/** What the control plane takes from the platform that it runs on. */
interface Platform extends Turn {
  edgeUrl: string;
  fetch: Fetch;
  log: Log;
  /** The built scripts and styles of the pages, by file name. */
  assets: Record<string, string>;
  /** Turns on the development sign-ins. */
  dev: boolean;
  sendSmtp?: SendSmtp;
  /** Absent where `fetch` cannot reach private addresses anyway. */
  postToPublic?: PostToPublic;
}

export interface PlaneOptions extends Platform {
  client: Client;
  memory?: SnapshotMemory;
  masterKey: string | undefined;
  edgeSecret: string | undefined;
}

/** What every capability works with. */
export interface Plane extends Platform {
  store: Store;
  db: Db;
  master: Sealer;
  edgeSecret: Sealer;
  snapshots: SnapshotCache;
  edge: EdgeLink;
  /** The webhooks that this process is delivering to. */
  sending: Set<string>;
}

export async function createPlane({
  client,
  memory,
  masterKey,
  edgeSecret,
  ...options
}: PlaneOptions): Promise<Plane> {
  const store = new Store(client, options.now);
  const plane = {
    ...options,
    store,
    db: store.db,
    sending: new Set(),
    master: await Sealer.from("The master key", masterKey),
    edgeSecret: await Sealer.from("The edge secret", edgeSecret),
  } as Plane;
  plane.snapshots = new SnapshotCache(plane, memory);
  plane.edge = new EdgeLink(plane);
  return plane;
}
