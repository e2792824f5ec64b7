import type { CanonicalPath } from "../schema/path.ts";
import type { Isolate } from "./isolate.ts";
import type { Provenance } from "./proxy/headers.ts";
import type { MirrorTurn } from "./state/mirror.ts";

/** One request's way through the Worker. */
export interface Visit extends Provenance {
  request: Request;
  method: string;
  path: CanonicalPath;
  isolate: Isolate;
  turn: MirrorTurn;
}
