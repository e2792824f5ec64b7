import { execFileSync } from "node:child_process";
import { cpSync, existsSync } from "node:fs";
import { delimiter, join } from "node:path";
import { packageFile } from "../../cli/package-files.ts";
import { tempDir } from "./stack.js";

/** Undoes what `npm run` adds to the environment, so that a child finds the machine's own Node. */
export function machineEnvironment() {
  const added = Object.keys(process.env).filter((name) =>
    /^(npm_(package|lifecycle|config_local_prefix)|NODE$|NODE_ENV$|VITEST)/.test(name),
  );
  const PATH = process.env.PATH.split(delimiter)
    .filter((dir) => !dir.includes("node_modules"))
    .join(delimiter);
  return { ...Object.fromEntries(added.map((name) => [name, undefined])), PATH };
}

/** A new git repository holding what a commit of the work tree would hold. */
export function snapshotOfWorkTree() {
  const dir = tempDir();
  const git = (cwd, ...args) => execFileSync("git", args, { cwd, encoding: "utf8" });
  for (const file of git(
    packageFile("."),
    "ls-files",
    "-z",
    "--cached",
    "--others",
    "--exclude-standard",
  ).split("\0")) {
    if (file && existsSync(packageFile(file))) cpSync(packageFile(file), join(dir, file));
  }
  git(dir, "init", "-q");
  git(dir, "add", ".");
  git(dir, "-c", "user.name=test", "-c", "user.email=test@example.com", "commit", "-qm", "Snapshot");
  return dir;
}

export function findProgram(name) {
  const found = [...process.env.PATH.split(delimiter), "/usr/sbin"]
    .map((dir) => join(dir, name))
    .find(existsSync);
  if (!found) throw new Error(`The system tests need ${name} on the PATH. .ci/run installs it.`);
  return found;
}
