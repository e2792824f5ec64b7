import { Command, CommanderError } from "commander";
import { safeMessage } from "../control-plane/refused.ts";
import { visibly } from "../schema/visible.ts";
import { addConfigCommands } from "./admin/config.ts";
import { addCredentialCommands } from "./admin/credentials.ts";
import { addInsightCommands } from "./admin/insight.ts";
import { addPeopleCommands } from "./admin/people.ts";
import { addWebhookCommands } from "./admin/webhooks.ts";
import { EXIT, Failure } from "./failure.ts";
import { addDatabaseCommands } from "./local/database.ts";
import { addRunCommands } from "./local/run.ts";
import { addSetupCommands } from "./local/setup.ts";
import { packageVersion } from "./package-files.ts";

const program = new Command("postern")
  .description("An authenticating proxy with revocation within a second.")
  .version(packageVersion())
  .exitOverride()
  .addHelpText(
    "after",
    "\nExit codes: 0 done, 1 refused or failed, 2 wrong usage, 3 no control plane, 4 stored but not yet at the edge.",
  );

addRunCommands(program.commandsGroup("Run:"));
addSetupCommands(program.commandsGroup("Set up:"));
addConfigCommands(program.commandsGroup("Config:"));
addInsightCommands(program.commandsGroup("See:"));
program.commandsGroup("Manage:");
for (const add of [addCredentialCommands, addPeopleCommands, addWebhookCommands]) add(program);
addDatabaseCommands(program.commandsGroup("With the database and master key:"));

// As when the output goes to `head`.
process.stdout.on("error", () => process.exit());

try {
  await program.parseAsync();
} catch (error) {
  if (error instanceof CommanderError) process.exit(error.exitCode === 0 ? 0 : EXIT.usage);
  console.error(visibly(safeMessage(error)));
  process.exit(error instanceof Failure ? error.exitCode : EXIT.failed);
}
