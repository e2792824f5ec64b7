import { convertV4MiniflareOptions, Miniflare, NoOpLog } from "miniflare";

/** A workerd process, on the kind of socket that `postern start` uses. */
export async function startWorkerd({ onEnd }, workers, options) {
  const miniflare = new Miniflare(
    convertV4MiniflareOptions({
      cf: false,
      port: 0,
      log: new NoOpLog(),
      telemetry: { enabled: false },
      handleStructuredLogs: () => {},
      workers: workers.map((worker) => ({
        ...worker,
        unsafeDirectSockets: [{ host: "127.0.0.1", port: 0 }],
      })),
      ...options,
    }),
  );
  onEnd(() => miniflare.dispose());
  const urls = [];
  for (const { name } of workers) urls.push((await miniflare.unsafeGetDirectURL(name)).origin);
  return { miniflare, urls };
}
