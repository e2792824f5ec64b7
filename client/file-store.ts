import { mkdir, readFile, rename, rm, writeFile } from "node:fs/promises";
import { dirname } from "node:path";
import { PosternError } from "./error.ts";
import { decodeTokens, encodeTokens, type TokenStore } from "./store.ts";

/** A file that only its owner can read. It is replaced whole, so a reader never sees half of it. */
export function fileStore(path: string): TokenStore {
  return {
    async load() {
      const text = await readFile(path, "utf8").catch((error) =>
        error.code === "ENOENT" ? "" : Promise.reject(error),
      );
      const tokens = decodeTokens(text.trim());
      if (tokens || text.trim() === "") return tokens;
      throw new PosternError("invalid_usage", `${path} is not a token file. Remove it, or name another.`);
    },
    async save(tokens) {
      await mkdir(dirname(path), { recursive: true, mode: 0o700 });
      const draft = `${path}.${crypto.randomUUID()}.tmp`;
      try {
        await writeFile(draft, encodeTokens(tokens), { mode: 0o600, flag: "wx", flush: true });
        await rename(draft, path);
      } finally {
        await rm(draft, { force: true });
      }
    },
    clear: () => rm(path, { force: true }),
  };
}
