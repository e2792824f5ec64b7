import { buffer } from "node:stream/consumers";
import { reply, send, serve } from "../stack/http.js";

/** Stands between the control plane and the edge. While `lossy`, it drops, repeats and reorders pushes. */
export async function startLossyLink(edgeUrl, { pick }) {
  const held = [];
  const link = { lossy: false, mishaps: 0 };
  const running = await serve(async (request, response) => {
    try {
      const { url, method, headers } = request;
      const body = await buffer(request);
      const pass = () => send(edgeUrl, url, { method, headers, body });
      const fate = link.lossy
        ? pick(["pass", "pass", "pass", "drop", "drop the answer", "repeat", "hold"])
        : "pass";
      if (fate !== "pass") link.mishaps++;
      if (fate === "hold") held.push(pass);
      if (fate === "drop" || fate === "hold") return response.destroy();
      const answer = await pass();
      if (fate === "repeat") await pass();
      if (pick([true, false, false])) await held.pop()?.();
      if (fate === "drop the answer") response.destroy();
      else reply(response, answer.body, answer.status);
    } catch {
      response.destroy();
    }
  });
  return Object.assign(link, running);
}
