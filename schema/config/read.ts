import { type Document, isMap, isNode, isScalar, isSeq, LineCounter, parseDocument } from "yaml";
import { type FieldPath, type Finding, validate } from "../findings.ts";
import { LIMITS } from "../limits.ts";
import { messageOf } from "../refusal.ts";
import { crossCheck } from "./check.ts";
import { type Config, type ConfigDocument, configSchema } from "./document.ts";
import { decodeText } from "./encoding.ts";
import { failingTests } from "./run-tests.ts";
import { type Environment, fillVariables } from "./variables.ts";

export interface CheckedConfig {
  document: ConfigDocument;
  config: Config;
  warnings: Finding[];
}

export type ConfigResult = CheckedConfig | { errors: Finding[] };

const MAX_FINDINGS = 50;

export function checkConfig(document: unknown, objections?: ReadOptions["objections"]): ConfigResult {
  const result = validate(configSchema, document);
  if ("errors" in result) return result;
  const { errors, warnings } = crossCheck(result.value);
  if (errors.length === 0) errors.push(...failingTests(result.value));
  errors.push(...(objections?.(result.value) ?? []));
  return errors.length > 0
    ? { errors }
    : { document: document as ConfigDocument, config: result.value, warnings };
}

export interface ReadOptions {
  /** Without it, a `${NAME}` is an error. */
  environment?: Environment;
  /** Changes the document before it is checked. */
  prepare?: (document: unknown) => unknown;
  /** Further errors, from whoever is to run the config. */
  objections?: (config: Config) => Finding[];
}

/** From the bytes of a YAML or JSON file to a config, or to findings that carry their line. */
export function readConfig(bytes: Uint8Array, options: ReadOptions = {}): ConfigResult {
  const failure = (message: string, line?: number): ConfigResult => ({
    errors: [{ path: [], message, line }],
  });
  if (bytes.length > LIMITS.configBytes)
    return failure(`the config is larger than ${LIMITS.configBytes} bytes`);
  const source = decodeText(bytes);
  if (typeof source !== "string") return { errors: [source] };

  const lines = new LineCounter();
  let tree: Document;
  let value: unknown;
  try {
    // Pretty errors would quote the line, which may hold a secret.
    tree = parseDocument(source, {
      lineCounter: lines,
      merge: true,
      prettyErrors: false,
      logLevel: "silent",
    });
    const [fault] = [...tree.errors, ...tree.warnings];
    if (fault) return failure(fault.message, lines.linePos(fault.pos[0]).line);
    value = tree.toJS({ maxAliasCount: LIMITS.routes });
  } catch (error) {
    const advice = /alias/i.test(messageOf(error)) ? ". A pattern that starts with * needs quotes" : "";
    return failure(
      `${messageOf(error)}${advice}`,
      source.split("\n").findIndex((line) => /[\s[,]\*/.test(line)) + 1 || 1,
    );
  }
  if (value === null) return failure("the config is empty", 1);

  const located = (findings: Finding[]): Finding[] =>
    findings
      .slice(0, MAX_FINDINGS)
      .map((finding) => ({ ...finding, line: lines.linePos(offsetOf(tree, finding.path)).line }))
      .sort((a, b) => a.line - b.line);
  const filled = fillVariables(value, options.environment);
  const result =
    "errors" in filled
      ? filled
      : checkConfig(options.prepare?.(filled.value) ?? filled.value, options.objections);
  return "errors" in result
    ? { errors: located(result.errors) }
    : { ...result, warnings: located(result.warnings) };
}

/** Where the deepest part of `path` that is in the file begins. */
function offsetOf(tree: Document, path: FieldPath): number {
  let node: unknown = tree.contents;
  let offset = tree.contents?.range?.[0] ?? 0;
  for (const step of path) {
    const pair = isMap(node)
      ? node.items.find(({ key }) => isScalar(key) && String(key.value) === step)
      : undefined;
    node = isSeq(node) ? node.items[Number(step)] : pair?.value;
    const marker = pair?.key ?? node;
    if (!isNode(marker)) break;
    offset = marker.range?.[0] ?? offset;
  }
  return offset;
}
