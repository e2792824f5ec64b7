import { existsSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { afterAll, beforeAll, expect, onTestFinished, test } from "vitest";
import { packageFile } from "../../cli/package-files.ts";
import { followTour, launch, TOUR, untilRunning } from "../stack/command.js";
import { blocksIn, PAGES } from "../stack/docs.js";
import { machineEnvironment, snapshotOfWorkTree } from "../stack/machine.js";
import { tempDir } from "../stack/stack.js";

const env = { ...machineEnvironment(), WRANGLER_SEND_METRICS: "false", WRANGLER_HIDE_BANNER: "true" };
let repository;

async function must(cwd, program, ...args) {
  const { code, stdout, stderr } = await launch(program, args, { cwd, env }).done;
  expect(code, stdout + stderr).toBe(0);
  return stdout;
}

beforeAll(() => {
  repository = snapshotOfWorkTree();
});
afterAll(() => rmSync(repository, { recursive: true, force: true }));

const SOURCES = {
  "a tarball": async (dir) => {
    const [{ filename }] = JSON.parse(
      await must(packageFile("."), "npm", "pack", "--json", "--ignore-scripts", "--pack-destination", dir),
    );
    return join(dir, filename);
  },
  "a git URL": async () => `git+file://${repository}`,
};

test.for(Object.keys(SOURCES))(
  "installed from %s, it runs on the machine's Node, and its exports and the docs' snippets have types",
  async (source) => {
    const dir = tempDir();
    onTestFinished(() => rmSync(dir, { recursive: true, force: true }));
    writeFileSync(join(dir, "package.json"), '{"type": "module"}');
    await must(dir, "npm", "install", "--no-audit", await SOURCES[source](dir));
    expect(existsSync(join(dir, "node_modules/postern/LICENSE"))).toBe(true);

    const run = await untilRunning(
      launch("npx", ["--no", "postern", "start", "--port", "0", "--control-port", "0"], { cwd: dir, env }),
      120_000,
    );
    expect(await followTour(run)).toMatchObject(TOUR);
    run.signalGroup("SIGINT");
    await run.done;
    await expect.poll(() => run.signalGroup(0)).toBe(false);

    writeFileSync(
      join(dir, "use.js"),
      `import { createClient } from "postern/client";
    import { fileStore } from "postern/client/file";
    import { postern } from "postern/hono";
    import { createVerifier } from "postern/origin";
    console.log([createClient, fileStore, postern, createVerifier].map((each) => typeof each).join());`,
    );
    expect(await must(dir, "node", "use.js")).toBe("function,function,function,function\n");

    const snippets = PAGES.flatMap((page) => blocksIn(page, "ts"));
    expect(snippets.length).toBeGreaterThan(8);
    for (const [i, snippet] of snippets.entries()) writeFileSync(join(dir, `snippet-${i}.ts`), snippet);
    writeFileSync(
      join(dir, "wrong.ts"),
      'import { createClient } from "postern/client";\n// @ts-expect-error\ncreateClient({ url: 1 });\n',
    );
    const compilerOptions = {
      strict: true,
      noEmit: true,
      module: "nodenext",
      target: "es2022",
      types: ["node"],
      typeRoots: [packageFile("node_modules/@types")],
    };
    writeFileSync(join(dir, "tsconfig.json"), JSON.stringify({ compilerOptions }));
    await must(dir, process.execPath, packageFile("node_modules/.bin/tsc"));

    await must(dir, "npx", "--no", "postern", "init", "--cloudflare");
    for (const file of ["wrangler.toml", "wrangler.control.toml"]) {
      await must(
        dir,
        process.execPath,
        packageFile("node_modules/wrangler/wrangler-dist/cli.js"),
        "deploy",
        "--dry-run",
        "--config",
        file,
      );
    }
  },
);
