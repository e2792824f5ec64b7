import { readFileSync, statSync } from "node:fs";
import { type CheckedConfig, type ReadOptions, readConfig } from "../schema/config/read.ts";
import { findingText } from "../schema/findings.ts";
import { LIMITS } from "../schema/limits.ts";
import { messageOf } from "../schema/refusal.ts";

/** Prints the warnings. Throws with every error, a line each, as `file:line: cause`. */
export function loadConfigFile(file: string, objections?: ReadOptions["objections"]): CheckedConfig {
  const result = readConfig(readBytes(file), { environment: process.env, objections });
  if ("errors" in result) throw new Error(result.errors.map((error) => findingText(error, file)).join("\n"));
  for (const warning of result.warnings) console.error(`warning: ${findingText(warning, file)}`);
  return result;
}

function readBytes(file: string): Uint8Array {
  try {
    if (statSync(file).size > LIMITS.configBytes)
      throw new Error(`the config is larger than ${LIMITS.configBytes} bytes`);
    return readFileSync(file);
  } catch (error) {
    const causes: Record<string, string> = { ENOENT: "there is no such file", EISDIR: "this is a directory" };
    throw new Error(`${file}: ${causes[(error as NodeJS.ErrnoException).code ?? ""] ?? messageOf(error)}`);
  }
}
