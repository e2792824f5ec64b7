/** What shared state needs from the request that is using it. */
export interface Turn {
  /** Milliseconds since 1970. */
  now(): number;
  /** Keeps work alive after the request has been answered or cancelled. */
  waitUntil(work: Promise<unknown>): void;
}

const MAX_POLL_MS = 16;

/**
 * Lets many requests share one run of a job. In Workers, a promise made by a request that is then
 * cancelled never settles, so followers watch a value with timers of their own, and take over when
 * the lease runs out. The job leaves its result in shared state and must not throw.
 */
export class Flight {
  readonly #leaseMs: number;
  #current: { startedAt: number } | undefined;

  constructor(leaseMs: number) {
    this.#leaseMs = leaseMs;
  }

  isRunning(now: number): boolean {
    return this.#current !== undefined && Math.abs(now - this.#current.startedAt) < this.#leaseMs;
  }

  /** Starts the job unless it is running. */
  start(turn: Turn, job: () => Promise<void>): Promise<void> | undefined {
    if (this.isRunning(turn.now())) return undefined;
    const run = { startedAt: turn.now() };
    this.#current = run;
    const work = job().finally(() => {
      if (this.#current === run) this.#current = undefined;
    });
    turn.waitUntil(work);
    return work;
  }

  /** Resolves when the run under way, or else a new one, is over. */
  async join(turn: Turn, job: () => Promise<void>): Promise<void> {
    await (this.start(turn, job) ?? this.landing(turn));
  }

  /** Resolves when the run under way, if any, is over. */
  async landing(turn: Turn): Promise<void> {
    const run = this.#current;
    for (
      let ms = 1;
      this.#current === run && this.isRunning(turn.now());
      ms = Math.min(ms * 2, MAX_POLL_MS)
    ) {
      await sleep(ms);
    }
  }
}

export function sleep(ms: number): Promise<void> {
  return new Promise((resolve) => setTimeout(resolve, ms));
}

/** Rejects, naming `what`, if the work takes longer than `ms`. The work itself is not stopped. */
export function withDeadline<T>(what: string, ms: number, work: PromiseLike<T>): Promise<T> {
  return new Promise((resolve, reject) => {
    const timer = setTimeout(() => reject(new Error(`${what} did not answer within ${ms} ms`)), ms);
    Promise.resolve(work)
      .then(resolve, reject)
      .finally(() => clearTimeout(timer));
  });
}
