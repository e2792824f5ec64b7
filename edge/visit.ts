import type { CanonicalPath } from "../schema/path.ts";
import type { Decision, Judge } from "./decision.ts";
import { logDecision } from "./decision-log.ts";
import type { Isolate } from "./isolate.ts";
import type { Provenance } from "./proxy/headers.ts";

export interface Arrival extends Provenance, Judge {
  request: Request;
  method: string;
  isolate: Isolate;
}

/** One request's way through the Worker. */
export interface Visit extends Arrival {
  path: CanonicalPath;
}

/** Logs and counts a decision. */
export function record(arrival: Arrival, decision: Decision): void {
  const { log, mirror, tally } = arrival.isolate;
  logDecision(log, mirror.lastConfig, arrival, decision);
  tally.count(decision.refusal?.code ?? "allowed", arrival.turn);
}
