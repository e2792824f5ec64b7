import { existsSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { type Command, Option } from "commander";
import { LIMITS } from "../../schema/limits.ts";
import { dataOption, readSecret } from "../arguments.ts";
import { Failure } from "../failure.ts";

const TIMEOUT_MS = 60_000;

export interface Connection {
  data: string;
  url?: string;
  tokenFile?: string;
  json?: boolean;
}

/** Adds a command that calls the admin API. */
export function adminCommand(parent: Command, usage: string, description: string): Command {
  const command = parent.command(usage).description(description).optionsGroup("Connection:");
  return command
    .addOption(
      new Option("--url <url>", "the control plane; by default the one that runs on --data").env(
        "POSTERN_URL",
      ),
    )
    .option(
      "--token-file <file>",
      "holds an app token, or - for standard input; by default POSTERN_TOKEN, then the admin token in --data",
    )
    .addOption(dataOption())
    .optionsGroup("Options:")
    .option("--json", "print JSON");
}

export type Query = Record<string, string | number | boolean | undefined>;

export class Api {
  readonly #url: string;
  readonly #token: string;

  constructor({ data, url, tokenFile }: Connection) {
    const [urlFile, adminFile] = [join(data, "control-url"), join(data, "admin-token")];
    this.#url = url ?? (existsSync(urlFile) ? readFileSync(urlFile, "utf8").trim() : "http://127.0.0.1:8788");
    if (!/^https?:$/.test(URL.parse(this.#url)?.protocol ?? ""))
      throw new Failure("usage", "--url must be an http(s) URL.");
    const given = tokenFile === undefined ? process.env.POSTERN_TOKEN?.trim() : readSecret(tokenFile);
    if (!given && !existsSync(adminFile)) {
      throw new Failure("usage", `There is no ${adminFile}. Give --data, --token-file or POSTERN_TOKEN.`);
    }
    this.#token = given || readSecret(adminFile);
  }

  /** `call` is a method and a path. Throws a refusal's words. */
  async send(call: string, body?: unknown, headers?: Record<string, string>): Promise<Response> {
    const [method, path = ""] = call.split(" ");
    const response = await fetch(new URL(path, this.#url), {
      method,
      headers: { authorization: `Bearer ${this.#token}`, "content-type": "application/json", ...headers },
      body: JSON.stringify(body),
      redirect: "manual",
      signal: AbortSignal.timeout(TIMEOUT_MS),
    }).catch(() => {
      throw new Failure("unreachable", `The control plane at ${this.#url} cannot be reached. Is it running?`);
    });
    if (response.ok && response.headers.get("content-type")?.includes("json")) return response;
    const { code, detail } = (await response.json().catch(() => ({}))) as { code?: string; detail?: string };
    if (code && code !== "no_route") throw new Failure("failed", `${code}: ${detail}`);
    throw new Failure(
      "unreachable",
      `${this.#url} answered ${response.status}, and not as a control plane does.`,
    );
  }

  async call<T>(call: string, body?: unknown): Promise<T> {
    return (await this.send(call, body)).json() as Promise<T>;
  }

  get<T>(path: string, query: Query): Promise<T> {
    const given = Object.entries(query).flatMap(([name, value]) =>
      value === undefined ? [] : [[name, String(value)]],
    );
    return this.call(`GET ${path}?${new URLSearchParams(given)}`);
  }

  /** Follows the pages until it has `limit` items. */
  async list<T>(
    path: string,
    query: Query,
    limit: number,
  ): Promise<{ items: T[]; nextCursor: string | null }> {
    const items: T[] = [];
    let cursor: string | undefined;
    do {
      const asked: Query = { ...query, cursor, limit: Math.min(limit - items.length, LIMITS.pageItems) };
      const page = await this.get<{ items: T[]; nextCursor: string | null }>(path, asked);
      items.push(...page.items);
      cursor = page.nextCursor ?? undefined;
    } while (cursor && items.length < limit);
    return { items, nextCursor: cursor ?? null };
  }
}
