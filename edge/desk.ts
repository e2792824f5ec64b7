import { z } from "zod";
import { HOLD_PATH, ticketSchema } from "../schema/approval.ts";
import { sha256 } from "../schema/digest.ts";
import { withDeadline } from "../schema/flight.ts";
import { Refusal } from "../schema/refusal.ts";
import type { Sealer } from "../schema/seal.ts";
import { signProof } from "../schema/sync.ts";
import type { Desk } from "./decision.ts";
import type { Env } from "./env.ts";

const TIMEOUT_MS = 10_000;

/** The refusals that are the caller's to hear. Any other means that the control plane is at fault. */
const toldSchema = z.object({ code: z.enum(["rate_limited", "token_revoked"]), detail: z.string() });

export function deskOf(env: Env, sealer: Sealer): Desk {
  return {
    spend: (account, uses) =>
      withDeadline("The ledger", TIMEOUT_MS, env.POSTERN_LEDGER.getByName(account).spend(uses)),

    async hold(request) {
      const body = JSON.stringify(request);
      const proof = await signProof(sealer, "hold", { sha256: await sha256(body) }, Date.now());
      const response = await fetch(`${env.POSTERN_CONTROL_URL?.replace(/\/$/, "")}${HOLD_PATH}`, {
        method: "POST",
        headers: { authorization: `Bearer ${proof}` },
        body,
        redirect: "manual",
        signal: AbortSignal.timeout(TIMEOUT_MS),
      });
      const answer = await response.json();
      if (response.ok) return ticketSchema.parse(answer);
      const told = toldSchema.safeParse(answer).data;
      if (told) return new Refusal(told.code, told.detail);
      throw new Error(`The control plane answered ${response.status}`);
    },
  };
}
