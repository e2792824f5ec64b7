import { execSync } from "node:child_process";
import { chmodSync, cpSync, readFileSync } from "node:fs";
import { build } from "esbuild";
import { parse } from "smol-toml";

// Types are checked by `npm run typecheck`; a start should not wait for that.
execSync("tsc --noCheck", { stdio: "inherit" });
chmodSync("dist/cli/main.js", 0o755);
cpSync("schema/db/migrations", "dist/schema/db/migrations", { recursive: true });

await build({
  entryPoints: [parse(readFileSync("wrangler.toml", "utf8")).main],
  outfile: "dist/workers/edge.js",
  bundle: true,
  format: "esm",
  target: "es2024",
  conditions: ["workerd", "worker", "browser"],
  external: ["cloudflare:*"],
  logLevel: "warning",
});
