import type { Client } from "@libsql/client";
import type { Turn } from "../schema/flight.ts";
import type { Log } from "../schema/log.ts";
import { Sealer } from "../schema/seal.ts";
import type { Fetch } from "../schema/tokens/jwks.ts";
import { SnapshotCache } from "./snapshot.ts";
import { type Db, Store } from "./store/store.ts";
import { EdgeLink } from "./sync/edge-link.ts";

/** What the control plane takes from the platform that it runs on. */
export interface PlaneOptions extends Turn {
  client: Client;
  masterKey: string | undefined;
  edgeSecret: string | undefined;
  edgeUrl: string;
  fetch: Fetch;
  log: Log;
}

/** What every capability works with. */
export interface Plane extends Turn {
  store: Store;
  db: Db;
  master: Sealer;
  edgeSecret: Sealer;
  edgeUrl: string;
  fetch: Fetch;
  log: Log;
  snapshots: SnapshotCache;
  edge: EdgeLink;
}

export async function createPlane({
  client,
  masterKey,
  edgeSecret,
  ...options
}: PlaneOptions): Promise<Plane> {
  const store = new Store(client, options.now);
  const plane = {
    ...options,
    store,
    db: store.db,
    master: await Sealer.from("The master key", masterKey),
    edgeSecret: await Sealer.from("The edge secret", edgeSecret),
  } as Plane;
  plane.snapshots = new SnapshotCache(plane);
  plane.edge = new EdgeLink(plane);
  return plane;
}
