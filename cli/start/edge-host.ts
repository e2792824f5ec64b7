// The process that owns workerd. It ends when its parent does, so even `kill -9` leaves nothing on the port.
import { convertV4MiniflareOptions, Miniflare, NoOpLog } from "miniflare";
import { messageOf } from "../../schema/refusal.ts";
import { edgeWorkerOptions } from "./worker-options.ts";

export interface EdgeOrder {
  host: string;
  port: number;
  /** Where KV and the hub are kept. */
  stateDir: string | undefined;
  variables: Record<string, string>;
}

export type EdgeReport = { url: string } | { error: string };

// Miniflare stops workerd on exit.
process.on("disconnect", () => process.exit(0));
if (!process.connected) process.exit(0);

process.once("message", async ({ host, port, stateDir, variables }: EdgeOrder) => {
  const report = (message: EdgeReport): unknown => process.send?.(message);
  try {
    // Miniflare's own socket is slower, and lets a client replace the URL through a header.
    const worker = { ...edgeWorkerOptions(variables), unsafeDirectSockets: [{ host, port }] };
    const miniflare = new Miniflare(
      convertV4MiniflareOptions({
        host,
        port: 0,
        cf: false,
        telemetry: { enabled: false },
        log: new NoOpLog(),
        resourcePersistencePath: stateDir,
        // Only the edge's own lines: workerd also reports each client that hangs up, with a stack trace.
        handleStructuredLogs: ({ message }) => message.startsWith("{") && console.log(message),
        workers: [worker],
      }),
    );
    report({ url: (await miniflare.unsafeGetDirectURL(worker.name)).origin });
  } catch (error) {
    report({ error: messageOf(error) });
  }
});
