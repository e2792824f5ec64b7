import { Miniflare } from "miniflare";
import { offline } from "../stack/edge.js";

/** A workerd process, on the kind of socket that `postern start` uses. */
export async function startWorkerd({ onEnd }, workers, options) {
  const miniflare = new Miniflare(
    offline({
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
