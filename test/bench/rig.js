import { fork } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { startIssuer } from "../stack/issuer.js";

/** Gives a case a directory, an origin and an issuer, and stops all that it started. */
export async function withRig(options, work) {
  const dir = mkdtempSync(join(tmpdir(), "postern-bench-"));
  const endings = [() => rmSync(dir, { recursive: true, force: true })];
  const onEnd = (ending) => endings.unshift(ending);
  try {
    const origin = fork(new URL("origin.js", import.meta.url));
    onEnd(() => origin.kill());
    const [originUrl] = await once(origin, "message");
    const issuer = await startIssuer();
    onEnd(issuer.stop);
    await work({ ...options, dir, onEnd, originUrl, issuer });
  } finally {
    for (const ending of endings) await ending();
  }
}
