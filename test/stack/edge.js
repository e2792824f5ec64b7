import { readFileSync } from "node:fs";
import { convertV4MiniflareOptions, Miniflare, NoOpLog } from "miniflare";
import { packageFile } from "../../cli/package-files.ts";
import { edgeWorkerOptions } from "../../cli/start/worker-options.ts";
import { send } from "./http.js";

const faulty = {
  type: "ESModule",
  path: packageFile("dist/workers/faulty-edge.js"),
  contents: readFileSync(new URL("faulty-edge.js", import.meta.url), "utf8"),
};

/** Real workerd. Each isolate is a Worker of its own, cold until its first request; all share KV and the hub. */
export async function startIsolates({ count, variables, stateDir }) {
  const base = edgeWorkerOptions(variables);
  const names = Array.from({ length: count }, (_, i) => (i === 0 ? base.name : `isolate-${i}`));
  const workers = names.map((name) => ({
    ...base,
    name,
    modules: [{ ...faulty, contents: `${faulty.contents}\nexport * from "./edge.js";` }, ...base.modules],
    durableObjects: Object.fromEntries(
      Object.entries(base.durableObjects).map(([binding, object]) => [
        binding,
        { ...object, scriptName: base.name },
      ]),
    ),
    unsafeDirectSockets: [{ host: "127.0.0.1", port: 0 }],
  }));
  const logs = [];
  const miniflare = new Miniflare(
    convertV4MiniflareOptions({
      cf: false,
      port: 0,
      log: new NoOpLog(),
      telemetry: { enabled: false },
      resourcePersistencePath: stateDir,
      handleStructuredLogs: ({ message }) =>
        logs.push(message.startsWith("{") ? JSON.parse(message) : { message }),
      workers,
    }),
  );
  const isolates = [];
  for (const name of names) {
    const { origin: url } = await miniflare.unsafeGetDirectURL(name);
    const control = async (order = {}) => (await send(url, "/__faults", { json: order })).body;
    isolates.push({
      url,
      control,
      setFaults: (set) => control({ set }),
      request: (path, options) => send(url, path, options),
    });
  }
  return { miniflare, isolates, logs };
}
