import type { Command } from "commander";
import { dataOption } from "../arguments.ts";

/** These open the database themselves: the file in --data, or POSTERN_DATABASE_URL. */
export function addDatabaseCommands(program: Command): void {
  const add = (usage: string, description: string): Command =>
    program.command(usage).description(description).addOption(dataOption());
  add("migrate", "create or upgrade the database, with its first keys and admin token").action(
    async (options) => (await import("./maintenance.ts")).migrate(options),
  );
  add("recover", "write a new admin token, in place of one that is lost or has expired").action(
    async (options) => (await import("./maintenance.ts")).recover(options),
  );
  add("backup <file>", "copy the database, while it runs or not").action(async (file, options) =>
    (await import("./backup.ts")).backup(file, options),
  );
  add(
    "restore <file>",
    "bring a backup in, while it runs or not; what was revoked since stays revoked",
  ).action(async (file, options) => (await import("./backup.ts")).restore(file, options));
}
