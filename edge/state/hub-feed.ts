import { withDeadline } from "../../schema/flight.ts";
import { type Region, replicaNames } from "../../schema/replicas.ts";
import type { RevocationEntry } from "../../schema/revocation.ts";
import type { Settings } from "../../schema/settings.ts";
import { type Env, hubOf } from "../env.ts";
import type { Hub } from "../hub/hub.ts";
import type { Counts } from "../tally.ts";
import type { Changes, Cursor, Feed, Reach } from "./feed.ts";
import { readStored } from "./kv.ts";

/** Where an isolate runs, as `request.cf` tells it. */
export interface Place {
  continent?: string;
  longitude?: string;
}

/** Leaves time to ask the main hub within the caller's own deadline. */
const REPLICA_TIMEOUT_MS = 800;
const SHUN_MS = 5000;

/** The nearest first. */
function regionsNear({ continent, longitude }: Place = {}): Region[] {
  const east = Number(longitude);
  if (continent === "NA") return east < -100 ? ["wnam", "enam"] : ["enam", "wnam"];
  if (continent === "EU") return east < 15 ? ["weur", "eeur"] : ["eeur", "weur"];
  if (continent === "AS") return east < 62 ? ["me", "eeur", "weur", "apac"] : ["apac", "oc", "me"];
  const others: Record<string, Region[]> = {
    SA: ["sam", "enam"],
    AF: ["afr", "weur", "me"],
    OC: ["oc", "apac"],
  };
  return others[continent ?? ""] ?? [];
}

/** An isolate's way to the hubs: its own replica if there are any, and the main hub when that one fails. */
export class HubFeed implements Feed {
  readonly #env: Env;
  readonly #near: Region[];
  readonly #lot = Math.random();
  #replica: string | undefined;
  #shunnedUntil = 0;

  constructor(env: Env, place: Place | undefined) {
    this.#env = env;
    this.#near = regionsNear(place);
  }

  follow({ config }: Settings): void {
    const { replicas } = config.revocation;
    const region = this.#near.find((near) => replicas[near]);
    const names = replicaNames(region ? { [region]: replicas[region] } : replicas);
    this.#replica = names[Math.floor(this.#lot * names.length)];
  }

  changes(cursor: Cursor | undefined): Promise<Changes> {
    return this.#ask<Changes>((hub) => hub.changes(cursor));
  }

  confirm(keys: string[], at: Reach): Promise<RevocationEntry[]> {
    return this.#ask<RevocationEntry[]>((hub) => hub.confirm(keys, at));
  }

  report(counts: Counts): Promise<void> {
    return this.#ask((hub) => hub.count(counts));
  }

  storedSettings(): ReturnType<Feed["storedSettings"]> {
    return readStored(this.#env.POSTERN_KV, "settings");
  }

  storedBitmap(): ReturnType<Feed["storedBitmap"]> {
    return readStored(this.#env.POSTERN_KV, "bitmap");
  }

  // A stub belongs to the request that made it, so each call makes its own.
  async #ask<T>(call: (hub: DurableObjectStub<Hub>) => Promise<T>): Promise<T> {
    if (this.#replica && Date.now() >= this.#shunnedUntil) {
      try {
        return await withDeadline("The replica", REPLICA_TIMEOUT_MS, call(hubOf(this.#env, this.#replica)));
      } catch {
        this.#shunnedUntil = Date.now() + SHUN_MS;
      }
    }
    return call(hubOf(this.#env));
  }
}
