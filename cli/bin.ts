#!/usr/bin/env node
// This file must load on any Node, so it imports the rest only once it knows that it can.
import { execFileSync, fork } from "node:child_process";
import { readFileSync } from "node:fs";
import { fileURLToPath } from "node:url";
import { packageFile } from "./package-files.ts";

const [major = 0, minor = 0] = process.versions.node.split(".").map(Number);

if (major > 22 || (major === 22 && minor >= 19)) {
  // Present when an older Node has started this one: if that is killed, this must not stay behind.
  process.on("disconnect", () => process.kill(process.pid, "SIGTERM")).channel?.unref();
  (await import("node:module")).enableCompileCache();
  await import("./main.ts");
} else {
  const pinned = `node@${JSON.parse(readFileSync(packageFile("package.json"), "utf8")).devDependencies.node}`;
  console.error(
    `Postern needs Node 22.19 or later, and this is ${process.versions.node}, so it runs under ${pinned}.`,
  );
  const child = fork(fileURLToPath(import.meta.url), process.argv.slice(2), {
    execPath: fetchNode(pinned),
    execArgv: [],
  });
  for (const signal of ["SIGINT", "SIGTERM", "SIGHUP"] as const) process.on(signal, () => child.kill(signal));
  child.on("exit", (code) => process.exit(code ?? 1));
}

/** npm only finds the program. It would not pass a signal on to it. */
function fetchNode(pinned: string): string {
  try {
    const args = [
      "exec",
      "--yes",
      "--loglevel=error",
      `--package=${pinned}`,
      "--",
      "node",
      "-p",
      "process.execPath",
    ];
    const path = execFileSync("npm", args, {
      encoding: "utf8",
      stdio: ["ignore", "pipe", "inherit"],
      shell: process.platform === "win32",
    }).trim();
    if (path !== process.execPath) return path;
  } catch {
    // npm has said why.
  }
  console.error(`npm could not install ${pinned}. Install Node 22.19 or later.`);
  return process.exit(1);
}
