import { hash } from "node:crypto";

/** The same seed gives the same choices. */
export function dice(seed) {
  let thrown = 0;
  const below = (limit) => hash("sha256", `${seed} ${thrown++}`, "buffer").readUInt32BE() % limit;
  return { below, pick: (items) => items[below(items.length || 1)] };
}
