import type { FieldPath, Finding } from "../findings.ts";
import { LIMITS } from "../limits.ts";

export type Environment = Record<string, string | undefined>;

const VARIABLE = /\$\{([A-Za-z_]\w*)\}/g;
/** Settings that take a number, so that `timeoutSeconds: ${TIMEOUT}` works and a numeric secret stays text. */
const NUMERIC_KEY = /(Seconds|Bytes|PerMinute|PerHour|[sS]ensitivity|^port|^maxPending)$/;
const BOOLEAN_KEY =
  /^(public|secure|rotate|forwardCredential|allowEncodedSlashes|requireSignature|requireApproval|acceptOwnTokens|allowPrivateTargets)$/;

/**
 * Fills `${NAME}` in values. It works on the parsed document, so a variable's text cannot change the
 * structure. The result is plain JSON of bounded size and depth, whatever YAML aliases made of it.
 */
export function fillVariables(
  document: unknown,
  environment: Environment | undefined,
): { value: unknown } | { errors: Finding[] } {
  const errors: Finding[] = [];
  let room: number = LIMITS.configBytes;

  const fillText = (text: string, path: FieldPath): unknown => {
    const filled = text.replace(VARIABLE, (whole, name: string) => {
      const value = environment && Object.hasOwn(environment, name) ? environment[name] : undefined;
      if (value !== undefined) return value;
      const cause = environment
        ? "is not set in the environment"
        : "must be filled in before the config is sent";
      errors.push({ path, message: `${whole} ${cause}` });
      return whole;
    });
    room -= filled.length;
    const key = String(path.at(-1));
    if (filled === text) return text;
    if (NUMERIC_KEY.test(key) && /^\d+(\.\d+)?$/.test(filled)) return Number(filled);
    return BOOLEAN_KEY.test(key) && /^(true|false)$/.test(filled) ? filled === "true" : filled;
  };

  const fill = (value: unknown, path: FieldPath): unknown => {
    if (path.length > LIMITS.configDepth) room = -1;
    if (--room < 0) return undefined;
    if (typeof value === "string") return fillText(value, path);
    if (Array.isArray(value)) return value.map((item, i) => fill(item, [...path, i]));
    if (typeof value !== "object" || value === null) return value;
    // A section whose entries are all commented out reads as null, and means the same as no section.
    const entries = Object.entries(value).filter(([, item]) => item !== null || path.length > 0);
    if (Object.hasOwn(value, "__proto__"))
      errors.push({ path, message: "must not have a key named __proto__" });
    return Object.fromEntries(entries.map(([key, item]) => [key, fill(item, [...path, key])]));
  };

  const value = fill(document, []);
  if (room < 0) {
    const message = `the config expands past ${LIMITS.configBytes} bytes or ${LIMITS.configDepth} levels`;
    return { errors: [{ path: [], message }] };
  }
  return errors.length > 0 ? { errors } : { value };
}
