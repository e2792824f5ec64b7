import type { Command } from "commander";
import { list } from "../arguments.ts";
import { addCall, addList } from "./resource.ts";

export function addWebhookCommands(program: Command): void {
  const webhooks = program
    .command("webhooks")
    .description("add, list and remove webhooks, and see their deliveries");
  addCall(
    webhooks,
    "add <url>",
    "add a webhook, whose secret is shown once",
    "POST /v1/webhooks",
    ({ name, events }, url) => ({ url, name, events }),
  )
    .option("--name <name>", "what lists call it")
    .option("--events <events>", "separated by commas; all by default", list);
  addList(webhooks, {
    description: "list webhooks",
    path: "/v1/webhooks",
    columns: ["id", "name", "url", "events"],
  });
  addList(webhooks, {
    usage: "deliveries <id>",
    description: "list a webhook's deliveries",
    path: "/v1/webhooks/{id}/deliveries",
    columns: ["id", "event", "status", "attempts", "lastError", "nextAttemptAt"],
    filters: { status: "pending, delivered or failed" },
    derive(delivery) {
      const attempts = delivery.attempts as { error: string | null }[];
      return { attempts: attempts.length, lastError: attempts.at(-1)?.error };
    },
  });
  addCall(webhooks, "test <id>", "send a test event", "POST /v1/webhooks/{id}/test");
  addCall(
    webhooks,
    "retry <id>",
    "try once more the deliveries that were given up",
    "POST /v1/webhooks/{id}/retry",
  );
  addCall(webhooks, "remove <id>", "remove a webhook", "DELETE /v1/webhooks/{id}");
}
