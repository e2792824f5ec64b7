import { readFileSync } from "node:fs";
import { fileURLToPath } from "node:url";

/** This file is in cli/ in the source, and in dist/cli/ once built. */
const root = new URL(import.meta.url.endsWith(".ts") ? "../" : "../../", import.meta.url);

export function packageFile(path: string): string {
  return fileURLToPath(new URL(path, root));
}

export function webAssets(): Record<string, string> {
  return JSON.parse(readFileSync(packageFile("dist/web-assets.json"), "utf8"));
}

export function packageVersion(): string {
  return JSON.parse(readFileSync(packageFile("package.json"), "utf8")).version;
}
