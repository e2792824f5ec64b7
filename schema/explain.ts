import { z } from "zod";
import { accessFor } from "./access.ts";
import { checkAudience, checkPolicy } from "./admission.ts";
import { absolute } from "./config/tests.ts";
import { canonicalPath } from "./path.ts";
import { compilePolicy, type Grant, type Policy, type Roles } from "./policy.ts";
import { ERROR_CODES, quote, Refusal } from "./refusal.ts";
import { RESERVED_SEGMENTS } from "./route-pattern.ts";
import type { RouteMatch, RouteMatches, Router } from "./router.ts";
import type { Identity } from "./tokens/identity.ts";

const stageSchema = z.object({
  stage: z.enum(["path", "route", "credential", "revocation", "policy", "proofs"]),
  passed: z.boolean(),
  detail: z.string(),
});
export type Stage = z.infer<typeof stageSchema>;

export const explanationSchema = z.object({
  allowed: z.boolean(),
  status: z.int().nullable().describe("Of the refusal."),
  code: z.enum(ERROR_CODES).nullable(),
  route: z
    .object({ index: z.int(), path: z.string(), origin: z.string(), action: z.string().nullable() })
    .nullable(),
  stages: z.array(stageSchema).describe("In order, up to the first that fails."),
});
export type Explanation = z.infer<typeof explanationSchema>;

/** What each stage found: words if it passed. */
export type Step = [Stage["stage"], string | Refusal];

/** A caller, with the findings on its credential. `grant` is absent if one of them is a refusal. */
export interface Who {
  steps: Step[];
  grant?: Grant | Identity;
}

export const NOBODY: Who = {
  steps: [["credential", new Refusal("credential_missing", "The request has no credential.")]],
};

export function supposed({ roles, policy }: { roles?: string[]; policy?: Policy }): Who {
  return {
    steps: [
      ["credential", `Supposed valid, with the roles ${quote(roles ?? [])}${policy ? " and a policy" : ""}.`],
    ],
    grant: {
      roles: roles?.length ? roles : undefined,
      policies: policy ? [compilePolicy("The token's policy", policy)] : [],
    },
  };
}

export interface Asked {
  method: string;
  /** A path, or a whole URL. */
  url: string;
}

/** The first two stages. */
export function routesFor(router: Router, { method, url }: Asked): { steps: Step[]; matches?: RouteMatches } {
  const { host, pathname } = new URL(absolute(url));
  const path = canonicalPath(pathname);
  if (path instanceof Refusal) return { steps: [["path", path]] };
  const judged: Step = ["path", `It is judged as ${path.text}.`];
  const matches = RESERVED_SEGMENTS.includes(path.segments[0] ?? "")
    ? new Refusal("no_route", "This path is Postern's own, and no route applies to it.")
    : router.match({ method, host, path });
  if (matches instanceof Refusal) return { steps: [judged, ["route", matches]] };
  return {
    steps: [judged, ["route", matches.map(describe).join(" An origin could also read it so: ")]],
    matches,
  };
}

/** What the edge would answer to a request that has this credential and no other proof. */
export function explain(
  { router, roles }: { router: Router; roles: Roles },
  asked: Asked,
  who: Who,
): Explanation {
  const { steps, matches } = routesFor(router, asked);
  if (matches?.every(({ route }) => route.public))
    steps.push(["credential", "None is needed: the route is public."]);
  else if (matches) steps.push(...who.steps, ...(who.grant ? grantSteps(who.grant, matches, roles) : []));

  const stages: Stage[] = [];
  let refusal: Refusal | undefined;
  for (const [stage, found] of steps) {
    refusal = found instanceof Refusal ? found : undefined;
    stages.push({
      stage,
      passed: !refusal,
      detail: refusal ? `${refusal.reason} ${refusal.extras.hint ?? ""}`.trim() : String(found),
    });
    if (refusal) break;
  }
  const [first] = matches ?? [];
  return {
    allowed: !refusal,
    status: refusal?.status ?? null,
    code: refusal?.code ?? null,
    route: first
      ? {
          index: first.index,
          path: first.route.path,
          origin: first.route.origin,
          action: first.route.action ?? null,
        }
      : null,
    stages,
  };
}

function describe(match: RouteMatch): string {
  const { index, route } = match;
  const access = accessFor(match);
  const asks =
    access &&
    `, as ${quote(access.action)} on ${quote(access.resources[0])} at sensitivity ${access.sensitivity}`;
  return `routes[${index}] (${route.path}) sends it to ${quote(route.origin)}${asks ?? ""}.`;
}

function grantSteps(grant: Grant | Identity, matches: RouteMatches, roles: Roles): Step[] {
  const identity = "type" in grant ? grant : undefined;
  const steps = matches.map((match): Step => {
    const verdict = (identity && checkAudience(identity, match.route)) ?? checkPolicy(grant, match, roles);
    if (verdict instanceof Refusal) return ["policy", verdict];
    return [
      "policy",
      verdict
        ? `${verdict.by} allows it by ${quote(verdict.pattern)}.`
        : "The route asks only for a valid credential.",
    ];
  });
  if (matches.some(({ route }) => route.requireSignature)) {
    steps.push([
      "proofs",
      new Refusal("signature_invalid", "All else passes, and the route needs a valid X-Action-Signature."),
    ]);
  }
  if (matches.some(({ route }) => route.requireApproval)) {
    steps.push([
      "proofs",
      new Refusal("approval_required", "All else passes, and the route needs a person's approval."),
    ]);
  }
  if (identity?.type === "session") {
    steps.push([
      "proofs",
      `It needs one of the session's ${identity.own?.maxEvents} requests. How many are left is not looked up.`,
    ]);
  }
  return steps;
}
