import { readFileSync, statSync } from "node:fs";
import { InvalidArgumentError, Option } from "commander";
import { decodeText } from "../schema/config/encoding.ts";
import { findingText } from "../schema/findings.ts";
import { messageOf } from "../schema/refusal.ts";

export function wholeNumber(min: number, max: number): (value: string) => number {
  return (value) => {
    if (/^\d+$/.test(value) && Number(value) >= min && Number(value) <= max) return Number(value);
    throw new InvalidArgumentError(`It must be a number from ${min} to ${max}.`);
  };
}

const UNIT_SECONDS: Record<string, number> = { "": 1, s: 1, m: 60, h: 3600, d: 86_400 };

export function seconds(value: string): number {
  const [, count, unit = ""] = /^(\d{1,9})([smhd]?)$/.exec(value) ?? [];
  if (count === undefined) throw new InvalidArgumentError("It must be a time such as 90s, 15m, 12h or 30d.");
  return Number(count) * (UNIT_SECONDS[unit] ?? 1);
}

/** Separated by commas, or with the flag repeated. */
export function list(value: string, earlier: string[] = []): string[] {
  return [
    ...earlier,
    ...value
      .split(",")
      .map((item) => item.trim())
      .filter(Boolean),
  ];
}

export const dataOption = (): Option =>
  new Option("--data <dir>", "where the database and secrets are kept")
    .env("POSTERN_DATA")
    .default(".postern");

/** `-` is standard input. */
export function readBytes(file: string, maxBytes: number): Uint8Array {
  try {
    const bytes = file === "-" ? readFileSync(0) : statSync(file).size <= maxBytes && readFileSync(file);
    if (!bytes || bytes.length > maxBytes) throw new Error(`it is larger than ${maxBytes} bytes`);
    return bytes;
  } catch (error) {
    const causes: Record<string, string> = { ENOENT: "there is no such file", EISDIR: "this is a directory" };
    throw new Error(`${file}: ${causes[(error as NodeJS.ErrnoException).code ?? ""] ?? messageOf(error)}`);
  }
}

export function readText(file: string, maxBytes: number): string {
  const text = decodeText(readBytes(file, maxBytes));
  if (typeof text !== "string") throw new Error(findingText(text, file));
  return text;
}

/** Secrets come by file or standard input, since other users can read a command line. */
export function readSecret(file: string): string {
  if (/^(pst_|eyJ)/.test(file))
    throw new Error("Give the name of a file that holds the token, or - for standard input.");
  const secret = readText(file, 65_536).trim();
  if (!/^[ -~]+$/.test(secret)) throw new Error(`${file}: it must hold one token, on one line`);
  return secret;
}
