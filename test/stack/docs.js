import { readdirSync, readFileSync } from "node:fs";
import { packageFile } from "../../cli/package-files.ts";

export const PAGES = [
  "README.md",
  ...readdirSync(packageFile("docs"))
    .filter((name) => name.endsWith(".md"))
    .map((name) => `docs/${name}`),
];

/** The fenced blocks of a page that are in this language. */
export function blocksIn(page, language) {
  const text = readFileSync(packageFile(page), "utf8");
  return [...text.matchAll(/^```(\w*)\n(.*?)^```$/gms)]
    .filter((match) => match[1] === language)
    .map((match) => match[2]);
}
