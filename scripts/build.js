import { execSync } from "node:child_process";
import { chmodSync, cpSync, readFileSync, writeFileSync } from "node:fs";
import { basename } from "node:path";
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

// The pages' scripts and styles go in one file, which Node reads and a Worker imports.
const web = "control-plane/web";
const { outputFiles } = await build({
  entryPoints: ["sign-in"].flatMap((name) => [
    { in: `${web}/${name}/main.ts`, out: name },
    { in: `${web}/${name}/style.css`, out: name },
  ]),
  outdir: "web",
  write: false,
  bundle: true,
  format: "esm",
  target: "es2022",
  logLevel: "warning",
});
const assets = Object.fromEntries(outputFiles.map(({ path, text }) => [basename(path), text]));
writeFileSync(
  "dist/web-assets.json",
  JSON.stringify({ ...assets, "icon.svg": readFileSync(`${web}/icon.svg`, "utf8") }),
);
