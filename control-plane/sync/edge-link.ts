import { Flight, withDeadline } from "../../schema/flight.ts";
import type { BitmapFacts, PushAnswer } from "../../schema/sync.ts";
import type { Plane } from "../plane.ts";
import { refuse, safeMessage } from "../refused.ts";
import { markAt } from "../revocations/log.ts";
import { buildBitmap, isRebuildDue } from "./bitmap.ts";
import { nextPush } from "./next-push.ts";
import { hasDiverged, reconcile } from "./reconcile.ts";
import { type Send, sendPush } from "./send.ts";

/** How long a change waits for the hub before it is answered with `delivered: false`. */
const DELIVERY_MS = 3000;
/** How often a quiet control plane checks that the hub still has everything. */
const HEARTBEAT_MS = 10_000;
const LEASE_MS = 600_000;
const MAX_IDLE_ROUNDS = 5;

/** A place in the revocation log and in the settings. */
export interface Position {
  log?: number;
  settings?: number;
}

/** Brings the hub level with the database. It keeps no queue: the hub says where it stands, and the log has the rest. */
export class EdgeLink {
  /** The hub's last answer that agreed with this database. */
  hub: PushAnswer | undefined;
  contactedAt: number | undefined;
  /** Why the last attempt failed. */
  problem: string | undefined;

  readonly #plane: Plane;
  readonly #send: Send;
  readonly #syncing = new Flight(LEASE_MS);
  readonly #rebuilding = new Flight(LEASE_MS);

  constructor(plane: Plane) {
    this.#plane = plane;
    this.#send = (push) => sendPush(plane, push);
  }

  holds({ log = 0, settings = 0 }: Position): boolean {
    const { hub } = this;
    return !!hub?.ready && !hub.lagging?.length && hub.log.seq >= log && (hub.settings?.seq ?? 0) >= settings;
  }

  /** True once the hub has acknowledged this position. */
  async deliver(position: Position): Promise<boolean> {
    const attempts = async (): Promise<boolean> => {
      await this.sync();
      // That may have been a run that began before the change.
      if (!this.holds(position)) await this.sync();
      return this.holds(position);
    };
    return withDeadline("The edge", DELIVERY_MS, attempts()).catch(() => false);
  }

  async deliverSettings(): Promise<boolean> {
    return this.deliver({ settings: (await this.#plane.snapshots.current()).mark.seq });
  }

  /** Does whatever is due: a retry, a heartbeat, or a new bitmap. */
  async upkeep(): Promise<void> {
    const plane = this.#plane;
    const position = await this.#position();
    const quietFor = plane.now() - (this.contactedAt ?? 0);
    if (this.problem || !this.holds(position) || quietFor >= HEARTBEAT_MS) await this.sync();
    const { hub } = this;
    if (this.problem || !hub?.bitmap || !isRebuildDue(hub.bitmap, hub.log.seq, plane.now())) return;
    this.#rebuilding.start(plane, async () => {
      await this.rebuildBitmap().catch((error) =>
        plane.log("warn", "bitmap_failed", { cause: safeMessage(error) }),
      );
    });
  }

  /** It runs beside `sync`, so that a long build holds no revocation back. */
  async rebuildBitmap(): Promise<BitmapFacts> {
    await this.sync();
    const { hub, problem } = this;
    if (!hub || problem) refuse("not_ready", `The edge is not in sync: ${problem}`);
    const bitmap = await buildBitmap(this.#plane, hub.log.seq);
    const { declined } = await this.#send({ hubId: hub.hubId, bitmap });
    if (declined) refuse("not_ready", `The edge declined the bitmap: ${declined}`);
    await this.#syncing.landing(this.#plane);
    await this.sync();
    return bitmap.facts;
  }

  sync(): Promise<void> {
    const { log } = this.#plane;
    return this.#syncing.join(this.#plane, async () => {
      try {
        await this.#level();
        if (this.problem) log("info", "edge_in_sync");
        this.problem = undefined;
      } catch (error) {
        if (this.problem !== safeMessage(error))
          log("warn", "edge_sync_failed", { cause: safeMessage(error) });
        this.problem = safeMessage(error);
      }
    });
  }

  async #position(): Promise<Required<Position>> {
    const { db, snapshots } = this.#plane;
    return { log: (await markAt(db)).seq, settings: (await snapshots.current()).mark.seq };
  }

  async #level(): Promise<void> {
    const plane = this.#plane;
    let fresh = !this.hub;
    let hub: PushAnswer = this.hub ?? (await this.#send({}));
    let declined: string | undefined;
    // Fixed at the start, so that a steady flow of changes cannot keep the run's callers waiting.
    const goal = await this.#position();
    for (let idleRounds = 0; idleRounds < MAX_IDLE_ROUNDS; ) {
      // Read after the hub's answer, so the database is behind it only if it has lost something.
      const snapshot = await plane.snapshots.current();
      if (await hasDiverged(plane, hub, snapshot.mark)) {
        this.hub = undefined;
        hub = await reconcile(plane, hub, this.#send);
        idleRounds++;
        continue;
      }
      this.hub = hub;
      if (fresh) this.contactedAt = plane.now();
      if (declined && hub.log.seq >= goal.log) throw new Error(`The edge declined a push: ${declined}`);
      if (fresh && hub.ready && hub.lagging?.length && idleRounds > 0)
        throw new Error(`These hub replicas are behind: ${hub.lagging.join(", ")}`);
      const sealed = [hub.settings, hub.bitmap].every((facts) => facts?.sealId === plane.edgeSecret.id);
      if (fresh && sealed && this.holds(goal)) return;

      const answer = await this.#send(await nextPush(plane, hub, snapshot));
      idleRounds =
        answer.log.seq > hub.log.seq || answer.settings?.seq !== hub.settings?.seq ? 0 : idleRounds + 1;
      ({ declined, ...hub } = answer);
      fresh = true;
    }
    throw new Error(
      "The hub takes no pushes. Is another control plane, with another database, using this edge?",
    );
  }
}
