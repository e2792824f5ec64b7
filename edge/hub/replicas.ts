import { withDeadline } from "../../schema/flight.ts";
import { type HubStatus, SYNC_PAGE } from "../../schema/sync.ts";
import { type Env, hubOf } from "../env.ts";
import type { DecisionCounts } from "./counts.ts";
import type { Delta, HubStore } from "./store.ts";

export const HEARTBEAT_MS = 10_000;
/** A replica that has not heard from the main hub for this long stops answering. */
export const LEASE_MS = 30_000;
/** The time that one push gives the replicas. A longer fill goes on with the next. */
const ROUND_MS = 2000;

/** The main hub's side of replication: it passes its copy of the log on, and keeps no queue. */
export class Replicas {
  readonly #env: Env;
  readonly #store: HubStore;
  readonly #counts: DecisionCounts;
  readonly #lastSeen = new Map<string, HubStatus>();

  constructor(env: Env, store: HubStore, counts: DecisionCounts) {
    this.#env = env;
    this.#store = store;
    this.#counts = counts;
  }

  get exist(): boolean {
    return Object.keys(this.#store.readNote("replicas") ?? {}).length > 0;
  }

  /** Those that the config does not want are then retired. */
  enrol(names: string[]): void {
    const unknown = Object.fromEntries(names.map((name) => [name, null]));
    this.#store.writeNote("replicas", { ...unknown, ...this.#store.readNote("replicas") });
  }

  /** Gives the names of those that may still be answering from older state. */
  async level(): Promise<string[]> {
    const wanted = this.#store.status.settings?.replicas ?? [];
    const roll = this.#callRoll(wanted);
    const deadline = Date.now() + ROUND_MS;
    const outcomes = Object.entries(roll).map(async ([name, leftAt]) => {
      const work = leftAt === null ? this.#feed(name, deadline) : this.#retire(name, leftAt);
      return withDeadline("The replica", ROUND_MS, work).then(
        () => [],
        () => [name],
      );
    });
    return (await Promise.all(outcomes)).flat();
  }

  /** A replica that has left the config stays on the roll until it has stopped answering. */
  #callRoll(wanted: string[]): Record<string, number | null> {
    const known = this.#store.readNote("replicas") ?? {};
    const roll: Record<string, number | null> = {};
    for (const [name, leftAt] of Object.entries(known)) roll[name] = leftAt ?? Date.now();
    for (const name of wanted) roll[name] = null;
    if (JSON.stringify(roll) !== JSON.stringify(known)) this.#store.writeNote("replicas", roll);
    return roll;
  }

  async #feed(name: string, deadline: number): Promise<void> {
    const goal = this.#store.status;
    for (;;) {
      const { hubId } = this.#store.status;
      const status = await this.#tell(name, hubId, this.#deltaFor(this.#lastSeen.get(name)));
      const level =
        status.log.seq >= goal.log.seq && (status.settings?.seq ?? 0) >= (goal.settings?.seq ?? 0);
      if (status.hubId === goal.hubId && level && (status.ready || !goal.ready)) return;
      if (Date.now() > deadline) throw new Error("The replica is still being filled");
    }
  }

  async #retire(name: string, leftAt: number): Promise<void> {
    await this.#tell(name, undefined, {}).catch((error) => {
      if (Date.now() - leftAt < 2 * LEASE_MS) throw error;
    });
    const { [name]: still, ...others } = this.#store.readNote("replicas") ?? {};
    if (still === leftAt) this.#store.writeNote("replicas", others);
  }

  async #tell(name: string, hubId: string | undefined, delta: Delta): Promise<HubStatus> {
    const { status, counts } = await hubOf(this.#env, name).follow(hubId, delta);
    this.#lastSeen.set(name, status);
    this.#counts.add(counts);
    return status;
  }

  #deltaFor(replica: HubStatus | undefined): Delta {
    const store = this.#store;
    const { hubId, ready, log, settings, bitmap } = store.status;
    if (replica?.hubId !== hubId) return {};
    const delta: Delta = { head: ready ? log.seq : undefined };
    const after = replica.log.seq;
    if (after < log.seq) {
      const entries = store.entriesAfter(after);
      const cut = entries[SYNC_PAGE - 1];
      delta.log = { after, entries, through: cut ? { seq: cut.seq, stamp: "" } : log };
    }
    const differs = (own: object, other: object | null): boolean =>
      JSON.stringify(own) !== JSON.stringify(other);
    if (settings && differs(settings, replica.settings)) {
      delta.settings = { facts: settings, sealed: store.readBlob("settings") };
    }
    if (bitmap && differs(bitmap, replica.bitmap) && bitmap.seq <= (delta.log?.through.seq ?? after)) {
      delta.bitmap = { facts: bitmap, sealed: store.readBlob("bitmap") };
    }
    return delta;
  }
}
