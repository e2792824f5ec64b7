import { edgePartOf } from "../../schema/config/document.ts";
import { configs } from "../../schema/db/tables.ts";
import { replicaNames } from "../../schema/replicas.ts";
import { SETTINGS_LABEL } from "../../schema/settings.ts";
import { type HubStatus, type Push, SYNC_PAGE } from "../../schema/sync.ts";
import { apiKeysForEdge } from "../api-keys/records.ts";
import type { Plane } from "../plane.ts";
import { liveEntries, markAt } from "../revocations/log.ts";
import { hasBrowserSignIn } from "../sign-in/login-page.ts";
import type { Snapshot } from "../snapshot.ts";
import { buildBitmap } from "./bitmap.ts";

/** What the hub lacks, or as much of it as one push holds. */
export async function nextPush(
  plane: Plane,
  hub: HubStatus,
  { mark, document, config, keyring }: Snapshot,
): Promise<Omit<Push, "format">> {
  const { db, edgeSecret } = plane;
  const head = await markAt(db);
  const push: Omit<Push, "format"> = { hubId: hub.hubId, head: head.seq };
  if (!hub.ready) {
    const named = await db.selectDistinct({ replicas: configs.replicas }).from(configs);
    push.everReplicas = [...new Set(named.flatMap(({ replicas }) => replicas))];
  }
  const after = hub.log.seq;
  if (after < head.seq) {
    const through = head.seq - after <= SYNC_PAGE ? head : await markAt(db, after + SYNC_PAGE);
    push.log = { after, through, entries: await liveEntries(db, after, through.seq, plane.now()) };
  }
  if (hub.settings?.seq !== mark.seq || hub.settings.sealId !== edgeSecret.id) {
    const settings = {
      format: 1,
      version: mark.seq,
      config: edgePartOf(document),
      browserSignIn: hasBrowserSignIn(config, false),
      tokenAlgorithm: config.tokens.algorithm,
      apiKeys: await apiKeysForEdge(plane),
      ...keyring.forEdge(),
    };
    push.settings = {
      facts: { ...mark, sealId: edgeSecret.id, replicas: replicaNames(config.revocation.replicas) },
      sealed: await edgeSecret.sealJson(SETTINGS_LABEL, settings),
    };
  }
  if (hub.bitmap?.sealId !== edgeSecret.id && (push.log?.through.seq ?? after) === head.seq) {
    push.bitmap = await buildBitmap(plane, head.seq);
  }
  return push;
}
