import { base64url } from "jose";
import { bearerToken } from "../schema/bearer.ts";
import { readBounded } from "../schema/bounded-body.ts";
import { utf8 } from "../schema/digest.ts";
import { LIMITS } from "../schema/limits.ts";
import { messageOf, Refusal } from "../schema/refusal.ts";
import { Sealer } from "../schema/seal.ts";
import { bitmapLabel, SETTINGS_LABEL, type Settings, settingsSchema } from "../schema/settings.ts";
import { verifyProof } from "../schema/sync.ts";
import type { State } from "./state/catch-up.ts";
import { type Changes, type FeedAnswer, feedLabel, feedQuestionSchema } from "./state/feed.ts";
import type { Rules } from "./state/rules.ts";
import type { Visit } from "./visit.ts";

const sealers = new WeakMap<Rules, Sealer>();

/** Lets the in-process middleware ask the hub what an isolate asks it, and nothing else. */
export async function answerFeed(
  { request, isolate, turn }: Visit,
  { rules }: State,
): Promise<Response | Refusal> {
  const { middleware } = rules.config;
  if (!middleware) return new Refusal("not_found", "The feed is off. Set middleware.secret in the config.");
  const sealer = sealers.get(rules) ?? (await Sealer.from("middleware.secret", middleware.secret));
  sealers.set(rules, sealer);

  const proof = await verifyProof(
    sealer,
    "feed",
    bearerToken(request.headers.get("authorization")) ?? "",
    turn.now(),
  );
  if (typeof proof === "string") return new Refusal("signature_invalid", `The proof is refused: ${proof}.`);
  const reader = sealer.preferring(String(proof.sealId));
  const label = feedLabel(String(proof.jti));
  const body = await readBounded(request, LIMITS.inspectedBodyBytes);
  const opened = body && (await reader.openJson(`${label} question`, body).catch(() => {}));
  const question = feedQuestionSchema.safeParse(opened).data;
  if (!question) return new Refusal("invalid_request", "The question is not one that this release knows.");

  try {
    const answer: FeedAnswer =
      "keys" in question
        ? { entries: await isolate.feed.confirm(question.keys, question.at) }
        : await resealed(await isolate.feed.changes(question.cursor), isolate.sealer, reader);
    return new Response(await reader.seal(label, utf8(JSON.stringify(answer))));
  } catch (error) {
    return new Refusal("not_ready", "The hub cannot be reached.", { hint: messageOf(error) });
  }
}

async function resealed(
  { settings, bitmap, ...changes }: Changes,
  from: Sealer,
  to: Sealer,
): Promise<FeedAnswer> {
  const whole = settings && settingsSchema.parse(await from.openJson(SETTINGS_LABEL, settings));
  const label = bitmapLabel(bitmap?.seq ?? 0);
  return {
    ...changes,
    settings: whole && (await to.sealJson(SETTINGS_LABEL, readOnly(whole))),
    bitmap: bitmap && {
      ...bitmap,
      sealed: base64url.encode(await to.seal(label, await from.open(label, bitmap.sealed))),
    },
  };
}

/** Without anything that could sign a token, an assertion or a request. */
function readOnly({ config, tokenKeys, ...settings }: Settings): Settings {
  return {
    ...settings,
    secrets: undefined,
    tokenKeys: tokenKeys.filter(({ algorithm }) => algorithm !== "HS256"),
    config: {
      ...config,
      forwardAuth: undefined,
      middleware: undefined,
      issuers: config.issuers.map((issuer) =>
        issuer.secret ? { ...issuer, secret: undefined, algorithms: ["HS256"] } : issuer,
      ),
    },
  };
}
