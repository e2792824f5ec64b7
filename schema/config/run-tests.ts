import { explain, NOBODY, supposed } from "../explain.ts";
import type { Finding } from "../findings.ts";
import { compileRoles } from "../policy.ts";
import { quote } from "../refusal.ts";
import { Router } from "../router.ts";
import type { Config } from "./document.ts";

/** The config's own `tests` that do not get the verdict that they expect. */
export function failingTests({ tests, routes, roles }: Config): Finding[] {
  if (tests.length === 0) return [];
  const rules = { router: new Router(routes), roles: compileRoles(roles) };
  return tests.flatMap(({ name, who, request, expect }, i) => {
    const { code, stages } = explain(rules, request, who ? supposed(who) : NOBODY);
    const got = code ?? "allow";
    if (got === expect || (expect === "deny" && code)) return [];
    const what = name ? quote(name) : `${request.method} ${request.url}`;
    return [
      { path: ["tests", i], message: `${what} expects ${expect} and gets ${got}. ${stages.at(-1)?.detail}` },
    ];
  });
}
