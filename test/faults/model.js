/** What must be true, going only by what the control plane has answered. */
export class Model {
  /** `state` is `valid`, `doubtful` while a revocation has had no answer, or `revoked`. */
  tokens = [];
  violations = [];
  judged = { accepted: 0, refused: 0, unavailable: 0 };
  /** Config versions that were delivered, with when every isolate must use them. */
  #versions = [];
  #boundMs;

  constructor(boundMs) {
    this.#boundMs = boundMs;
  }

  add(issued, parent) {
    if (parent?.state === "revoked" && parent.cascade)
      this.violations.push(`${parent.id} made a child after it was revoked`);
    const token = {
      ...issued,
      parent,
      state: parent?.state === "doubtful" ? "doubtful" : "valid",
      refusedFrom: Infinity,
    };
    this.tokens.push(token);
    return token;
  }

  treeOf(root) {
    const descends = (token) => token === root || (token.parent && descends(token.parent));
    return this.tokens.filter(descends);
  }

  doubt(tokens) {
    for (const token of tokens) if (token.state === "valid") token.state = "doubtful";
  }

  revoked(tokens, cascade) {
    for (const token of tokens) Object.assign(token, { state: "revoked", cascade: token.cascade || cascade });
  }

  /** The log is in order, so the delivery of one entry is that of all before it. */
  delivered() {
    const from = performance.now() + this.#boundMs;
    for (const token of this.tokens)
      if (token.state === "revoked") token.refusedFrom = Math.min(token.refusedFrom, from);
  }

  configDelivered(version) {
    this.#versions.push({ version, from: performance.now() + this.#boundMs });
  }

  /** The origin's address holds the config's version, so the origin's echo says which one was used. */
  judge(token, sentAt, { status, verdict, body }) {
    const fault = (what) => this.violations.push(`${token.id}: ${what}`);
    if (status === 503) this.judged.unavailable++;
    else if (status === 200) {
      this.judged.accepted++;
      if (sentAt > token.refusedFrom) fault("accepted past the bound");
      const due = this.#versions.findLast(({ from }) => sentAt > from)?.version ?? 0;
      if (Number(body.url.split("/")[1]) < due) fault(`served by a config older than version ${due}`);
    } else if (verdict === "401 token_revoked") {
      this.judged.refused++;
      if (token.state === "valid") fault("refused while valid");
    } else fault(`got ${verdict}`);
  }
}
