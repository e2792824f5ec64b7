import { DurableObject } from "cloudflare:workers";
import { consoleLog } from "../../schema/log.ts";
import type { RevocationEntry } from "../../schema/revocation.ts";
import {
  type HubStatus,
  PROOF_WINDOW_SECONDS,
  type Push,
  type PushAnswer,
  SYNC_PAGE,
} from "../../schema/sync.ts";
import type { Env } from "../env.ts";
import type { Changes, Cursor, Reach } from "../state/feed.ts";
import type { Counts } from "../tally.ts";
import { DecisionCounts } from "./counts.ts";
import { copyToKv } from "./kv-copy.ts";
import { HEARTBEAT_MS, LEASE_MS, Replicas } from "./replicas.ts";
import { type Delta, HubStore } from "./store.ts";

/** An isolate whose bitmap is further behind than this gets a new one from the hub, without waiting for KV. */
const MAX_BITMAP_LAG = 2 * SYNC_PAGE;
const UPKEEP_MS = 3_600_000;

/**
 * Holds the exact live revocations and the current settings, and tells isolates what has changed.
 * The main hub takes pushes; a replica is the same class, fed by the main hub.
 */
export class Hub extends DurableObject<Env> {
  readonly #store: HubStore;
  readonly #counts: DecisionCounts;
  readonly #replicas: Replicas;

  constructor(state: DurableObjectState, env: Env) {
    super(state, env);
    this.#store = new HubStore(state.storage);
    this.#counts = new DecisionCounts(state.storage.sql);
    this.#replicas = new Replicas(env, this.#store, this.#counts);
  }

  /** Undefined for a replay. */
  async push(push: Omit<Push, keyof Delta> & Delta, nonce: string): Promise<PushAnswer | undefined> {
    const store = this.#store;
    const now = Date.now();
    if (!store.claimNonce(nonce, now, now + 2 * PROOF_WINDOW_SECONDS * 1000)) return undefined;
    const before = store.status;
    if (push.countsSince !== undefined) return { ...before, counts: this.#counts.report(push.countsSince) };
    const meant = push.hubId === before.hubId;
    if (meant && push.exportAfter !== undefined)
      return { ...before, exported: store.entriesAfter(push.exportAfter) };

    if (meant && push.everReplicas) this.#replicas.enrol(push.everReplicas);
    const after = !meant ? before : push.reset ? store.startEmpty() : store.apply(push);
    const changed =
      after.ready !== before.ready || after.settings !== before.settings || after.bitmap !== before.bitmap;
    if (after.ready && changed) await this.#wakeBy(now);
    // The answer is the acknowledgement, so it waits for the replicas.
    return { ...after, lagging: await this.#replicas.level() };
  }

  /** On a replica. With no `hubId` it is retired, and its isolates turn to the main hub. */
  async follow(hubId: string | undefined, delta: Delta): Promise<{ status: HubStatus; counts: Counts }> {
    const store = this.#store;
    const status = hubId === store.status.hubId ? store.apply(delta) : store.startEmpty(hubId);
    store.writeNote("leaseUntil", Date.now() + LEASE_MS);
    if (hubId) await this.#wakeBy(Date.now() + UPKEEP_MS);
    return { status, counts: this.#counts.drain() };
  }

  async changes(cursor: Cursor | undefined): Promise<Changes> {
    // A cold isolate with no cursor found nothing usable in KV.
    if (!cursor && this.#store.status.ready) await this.#wakeBy(Date.now() + 5000);
    const { hubId, log, settings, bitmap } = this.#whole(cursor);
    const known = cursor?.hubId === hubId ? cursor : undefined;
    const keepsBitmap = known && bitmap.seq - known.bitmapSeq <= MAX_BITMAP_LAG;
    const from = keepsBitmap ? known.seq : bitmap.seq;
    const entries = from < log.seq ? this.#store.entriesAfter(from) : [];
    const lastOfFullPage = entries[SYNC_PAGE - 1];
    return {
      hubId,
      entries,
      seq: lastOfFullPage?.seq ?? log.seq,
      more: lastOfFullPage !== undefined,
      bitmapSeq: bitmap.seq,
      settings: known?.settingsVersion === settings.seq ? undefined : this.#store.readBlob("settings"),
      bitmap: keepsBitmap ? undefined : { seq: bitmap.seq, sealed: this.#store.readBlob("bitmap") },
    };
  }

  confirm(keys: string[], at: Reach): RevocationEntry[] {
    this.#whole(at);
    return this.#store.entriesFor(keys);
  }

  count(counts: Counts): void {
    this.#counts.add(counts);
  }

  override async alarm(): Promise<void> {
    const store = this.#store;
    this.#counts.fold(Date.now());
    let next = Date.now() + (store.dropExpired(Date.now()) ? 1000 : UPKEEP_MS);
    if (store.readNote("leaseUntil") === undefined) {
      for (const name of ["settings", "bitmap"] as const) {
        const { ready, hubId, [name]: facts } = store.status;
        if (!ready || !facts) continue;
        const copy = { name, hubId, seq: facts.seq, sealed: store.readBlob(name) };
        next = Math.min(
          next,
          (await copyToKv(this.env.POSTERN_KV, this.ctx.storage, copy, consoleLog)) ?? next,
        );
      }
      await this.#replicas.level();
      if (this.#replicas.exist) next = Math.min(next, Date.now() + HEARTBEAT_MS);
    }
    await this.#wakeBy(next);
  }

  /** A part of the log is not the log: until it has all, the hub answers as if it were unreachable. */
  #whole(
    asker: (Reach & Partial<Cursor>) | undefined,
  ): HubStatus & { [K in "settings" | "bitmap"]: NonNullable<HubStatus[K]> } {
    const { status } = this.#store;
    const { ready, settings, bitmap } = status;
    if (!ready || !settings || !bitmap)
      throw new Error("The hub is waiting for state from the control plane");
    const leaseUntil = this.#store.readNote("leaseUntil");
    if (leaseUntil !== undefined) {
      const behind =
        asker?.hubId !== status.hubId ||
        asker.seq > status.log.seq ||
        (asker.settingsVersion ?? 0) > settings.seq;
      if (behind || leaseUntil < Date.now()) throw new Error("The replica may be behind the main hub");
    }
    return { ...status, settings, bitmap };
  }

  async #wakeBy(time: number): Promise<void> {
    const planned = await this.ctx.storage.getAlarm();
    if (planned === null || planned > time) await this.ctx.storage.setAlarm(time);
  }
}
