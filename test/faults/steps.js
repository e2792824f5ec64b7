import { setTimeout as sleep } from "node:timers/promises";
import { createClient } from "@libsql/client";
import { open } from "../stack/http.js";

/** What users do. Each tells the model what was asked, and then what was answered. */
export function changesIn(world, model, { pick, below }) {
  const some = (test) => pick(model.tokens.filter(test));
  const isValid = ({ state }) => state === "valid";
  let version = 0;

  async function revoking(tokens, cascade, call) {
    model.doubt(tokens);
    const answer = await call();
    if (answer) model.revoked(tokens, cascade);
    if (answer?.delivered) model.delivered();
    return answer;
  }
  const revoke = (tokens, json) =>
    revoking(tokens, json.cascade ?? true, () => world.admin("POST /v1/revocations", json));

  return {
    async issue() {
      const issued = await world.admin("POST /v1/tokens", {
        type: "bearer",
        roles: ["reader"],
        subject: `service-${below(1000)}`,
      });
      if (issued) model.add(issued);
    },
    async delegate() {
      const parent = some(({ type }) => type !== "subagent");
      const type = parent?.type === "bearer" ? "agent" : "subagent";
      const issued = parent && (await world.delegate(parent, { type, policy: { allow: ["orders:read"] } }));
      if (issued) model.add(issued, parent);
    },
    async revokeTree() {
      const token = some(({ state }) => state !== "revoked");
      if (token) await revoke(model.treeOf(token), { tokenId: token.id });
    },
    async revokeOne() {
      const token = some(isValid);
      if (token) await revoke([token], { tokenId: token.id, cascade: false });
    },
    async revokeSubject() {
      const { subject } = some(isValid) ?? {};
      if (subject)
        await revoke(
          model.tokens.filter((token) => token.subject === subject),
          { subject },
        );
    },
    async rotateToken() {
      const old = some((token) => isValid(token) && token.type === "bearer");
      const issued =
        old &&
        (await revoking([old], false, () =>
          world.admin(`POST /v1/tokens/${old.id}/rotate`, { graceSeconds: 0 }),
        ));
      if (issued) model.add(issued);
    },
    rotateKey: () => world.admin("POST /v1/keys/rotate", {}),
    async configure() {
      const answer = await world.admin("PUT /v1/config", world.config(++version, pick([0, 0, 2])));
      if (answer) model.storedVersion = version;
      if (answer?.delivered) model.configDelivered(version);
      return answer;
    },
  };
}

/** What goes wrong. Each runs beside a change. */
export function faultsIn(world, model, { pick, below }) {
  const { isolates, link } = world;
  const [main] = isolates;
  return {
    async kill() {
      await sleep(below(25));
      await world.restart();
    },
    lossyLink: () => (link.lossy = !link.lossy),
    // The hub lives in the first isolate, so there a lagging KV also answers writes with 429.
    kv: () =>
      pick([main, main, ...isolates]).setFaults({ kv: pick(["lagging", "lagging", "down", undefined]) }),
    evict: () => main.control({ evict: true, hub: pick(["hub", "hub", "weur-1", "weur-2"]) }),
    wipe: () => main.control({ wipe: true }),
    async cancel() {
      const isolate = pick(isolates.slice(1));
      await isolate.setFaults({ changes: 40 });
      for (let i = 0; i < 12; i++) {
        const outgoing = open(isolate.url, "/orders/1", pick(model.tokens))
          .on("error", () => {})
          .end();
        await sleep(20);
        if (outgoing.socket && !outgoing.socket.connecting) outgoing.socket.resetAndDestroy();
        else outgoing.destroy();
      }
      await isolate.setFaults({});
    },
    async lock() {
      const client = createClient({ url: `file:${world.database}` });
      try {
        const transaction = await client.transaction("write");
        await sleep(100 + below(300));
        await transaction.rollback();
      } catch (error) {
        if (error.code !== "SQLITE_BUSY") throw error;
      } finally {
        client.close();
      }
    },
  };
}
