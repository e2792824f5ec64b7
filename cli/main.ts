#!/usr/bin/env node
import { Command, InvalidArgumentError } from "commander";
import { safeMessage } from "../control-plane/refused.ts";
import { start } from "./start/start.ts";

function port(value: string): number {
  if (!/^\d+$/.test(value) || Number(value) > 65_535)
    throw new InvalidArgumentError("It must be a number from 0 to 65535.");
  return Number(value);
}

const program = new Command("postern").description(
  "An authenticating proxy with revocation within a second.",
);

program
  .command("start")
  .description("run the control plane and the edge on this machine")
  .option("--config <file>", "a YAML or JSON config, applied now and whenever it is saved")
  .option("--data <dir>", "where the database and secrets are kept", ".postern")
  .option("--port <port>", "the edge's port; 0 picks a free one", port, 8787)
  .option("--control-port <port>", "the control plane's port; 0 picks a free one", port, 8788)
  .option("--dev", "turn on the development sign-ins")
  .action(start);

try {
  await program.parseAsync();
} catch (error) {
  console.error(safeMessage(error));
  process.exit(1);
}
