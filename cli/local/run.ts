import { type Command, Option } from "commander";
import { dataOption, wholeNumber } from "../arguments.ts";

const port = wholeNumber(0, 65_535);

/** Their code is loaded only when they run, so that the other commands start quickly. */
export function addRunCommands(program: Command): void {
  program
    .command("start")
    .description("run the control plane and the edge on this machine")
    .option("--config <file>", "a YAML or JSON config, applied now and whenever it is saved")
    .addOption(dataOption())
    .option("--port <port>", "the edge's port; 0 picks a free one", port, 8787)
    .option("--control-port <port>", "the control plane's port; 0 picks a free one", port, 8788)
    .option("--dev", "turn on the development sign-ins")
    .action(async (options) => (await import("../start/start.ts")).start(options));

  program
    .command("control")
    .description("run the control plane alone, for an edge on Cloudflare")
    .addOption(
      new Option("--edge-url <url>", "where the edge is").env("POSTERN_EDGE_URL").makeOptionMandatory(),
    )
    .addOption(dataOption())
    .option("--host <address>", "the address to listen on", "127.0.0.1")
    .option("--port <port>", "the port; 0 picks a free one", port, 8788)
    .action(async (options) => (await import("../start/control.ts")).control(options));
}
