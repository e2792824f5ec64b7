import { join } from "node:path";
import type { Plane } from "../control-plane/plane.ts";
import { ignoreRefusal } from "../control-plane/refused.ts";
import type { Guard } from "../control-plane/store/store.ts";
import { noLiveAdmin, prepareAdminToken } from "../control-plane/tokens/apps.ts";
import { writeSecret } from "./data-dir.ts";

export async function writeAdminToken(plane: Plane, dir: string, ...guards: Guard[]): Promise<true> {
  const { issued, change } = await prepareAdminToken(plane);
  await writeSecret(join(dir, "admin-token"), issued.token, () =>
    plane.store.commit({ ...change, guards: [...guards, ...change.guards] }),
  );
  return true;
}

/** On the first start, and on any later one when every admin token has expired or been revoked. True if it made one. */
export async function ensureAdminToken(plane: Plane, dir: string): Promise<boolean> {
  return (await writeAdminToken(plane, dir, noLiveAdmin(plane)).catch(ignoreRefusal("conflict"))) ?? false;
}
