import { DurableObject } from "cloudflare:workers";
import { consoleLog } from "../../schema/log.ts";
import type { RevocationEntry } from "../../schema/revocation.ts";
import { fromBase64url } from "../../schema/seal.ts";
import {
  type HubStatus,
  PROOF_WINDOW_SECONDS,
  type Push,
  type PushAnswer,
  SYNC_PAGE,
} from "../../schema/sync.ts";
import type { Env } from "../env.ts";
import type { Changes, Cursor } from "../state/feed.ts";
import { copyToKv } from "./kv-copy.ts";
import { HubStore } from "./store.ts";

/** An isolate whose bitmap is further behind than this gets a new one from the hub, without waiting for KV. */
const MAX_BITMAP_LAG = 2 * SYNC_PAGE;
const UPKEEP_MS = 3_600_000;

/** Holds the exact live revocations and the current settings, and tells isolates what has changed. */
export class Hub extends DurableObject<Env> {
  readonly #store: HubStore;
  #status: HubStatus;

  constructor(state: DurableObjectState, env: Env) {
    super(state, env);
    this.#store = new HubStore(state.storage.sql);
    this.#status = this.#store.readStatus() ?? this.#startEmpty();
  }

  /** Undefined for a replay. */
  async push(push: Push, nonce: string): Promise<PushAnswer | undefined> {
    const now = Date.now();
    if (!this.#store.claimNonce(nonce, now, now + 2 * PROOF_WINDOW_SECONDS * 1000)) return undefined;
    const before = this.#status;
    if (push.hubId !== before.hubId) return before;
    if (push.exportAfter !== undefined)
      return { ...before, exported: this.#store.entriesAfter(push.exportAfter) };

    const after = this.ctx.storage.transactionSync(() =>
      push.reset ? this.#startEmpty() : this.#apply(push),
    );
    this.#status = after;
    const changed =
      after.ready !== before.ready || after.settings !== before.settings || after.bitmap !== before.bitmap;
    if (after.ready && changed) await this.#wakeBy(now);
    return after;
  }

  async changes(cursor: Cursor | undefined): Promise<Changes> {
    // A cold isolate with no cursor found nothing usable in KV.
    if (!cursor && this.#status.ready) await this.#wakeBy(Date.now() + 5000);
    const { hubId, log, settings, bitmap } = this.#whole();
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

  confirm(keys: string[]): RevocationEntry[] {
    this.#whole();
    return this.#store.entriesFor(keys);
  }

  override async alarm(): Promise<void> {
    let next = Date.now() + (this.#store.dropExpired(Date.now()) ? 1000 : UPKEEP_MS);
    for (const name of ["settings", "bitmap"] as const) {
      const { ready, hubId, [name]: facts } = this.#status;
      if (!ready || !facts) continue;
      const copy = { name, hubId, seq: facts.seq, sealed: this.#store.readBlob(name) };
      next = Math.min(
        next,
        (await copyToKv(this.env.POSTERN_KV, this.ctx.storage, copy, consoleLog)) ?? next,
      );
    }
    await this.#wakeBy(next);
  }

  #apply({ log, settings, bitmap, head }: Push): HubStatus {
    const status = { ...this.#status };
    if (log && log.after <= status.log.seq && log.through.seq > status.log.seq) {
      this.#store.addEntries(log.entries);
      status.log = log.through;
    }
    // The same version again is taken only when it is sealed under a new secret.
    const { seq: version = -1, sealId } = status.settings ?? {};
    if (
      settings &&
      (settings.facts.seq > version || (settings.facts.seq === version && settings.facts.sealId !== sealId))
    ) {
      this.#store.writeBlob("settings", fromBase64url(settings.sealed));
      status.settings = settings.facts;
    }
    if (bitmap && bitmap.facts.seq <= status.log.seq && bitmap.facts.seq >= (status.bitmap?.seq ?? 0)) {
      this.#store.writeBlob("bitmap", fromBase64url(bitmap.sealed));
      status.bitmap = bitmap.facts;
    }
    status.ready ||= head !== undefined && status.log.seq >= head && !!status.settings && !!status.bitmap;
    if (JSON.stringify(status) !== JSON.stringify(this.#status)) this.#store.writeStatus(status);
    return status;
  }

  /** A part of the log is not the log: until it has all, the hub answers as if it were unreachable. */
  #whole(): HubStatus & { [K in "settings" | "bitmap"]: NonNullable<HubStatus[K]> } {
    const { ready, settings, bitmap } = this.#status;
    if (!ready || !settings || !bitmap)
      throw new Error("The hub is waiting for state from the control plane");
    return { ...this.#status, settings, bitmap };
  }

  #startEmpty(): HubStatus {
    const status = {
      hubId: crypto.randomUUID(),
      ready: false,
      log: { seq: 0, stamp: "" },
      settings: null,
      bitmap: null,
    };
    this.#store.clear();
    this.#store.writeStatus(status);
    return status;
  }

  async #wakeBy(time: number): Promise<void> {
    const planned = await this.ctx.storage.getAlarm();
    if (planned === null || planned > time) await this.ctx.storage.setAlarm(time);
  }
}
