import { fork } from "node:child_process";
import { once } from "node:events";
import { extname } from "node:path";
import type { EdgeOrder, EdgeReport } from "./edge-host.ts";

export interface EdgeProcess {
  url: string;
  /** Resolves when the process has ended, for any reason. */
  ended: Promise<unknown>;
  stop(): Promise<void>;
}

export async function startEdge(order: EdgeOrder): Promise<EdgeProcess> {
  const child = fork(new URL(`edge-host${extname(import.meta.url)}`, import.meta.url));
  const ended = once(child, "exit");
  const stop = async (): Promise<void> => {
    if (child.connected) child.disconnect();
    await ended;
  };
  child.send(order);
  const [report] = (await Promise.race([
    once(child, "message"),
    ended.then(() => [{ error: "its process ended" }]),
  ])) as [EdgeReport];
  if ("url" in report) return { url: report.url, ended, stop };
  await stop();
  throw new Error(`The edge did not start: ${report.error}`);
}
