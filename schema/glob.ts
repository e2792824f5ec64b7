const STAR = -1;
const GLOBSTAR = -2;
const ASTERISK = 42;
const SLASH = 47;
const COLON = 58;
/** Stands for a `**` in a pattern that is being matched as input. No pattern, action or path holds it. */
const ANY_SEGMENTS = 0;

/** What a single `*` cannot match. */
const BEYOND_STAR = new RegExp(`[:/${String.fromCharCode(ANY_SEGMENTS)}]`);

const isSeparator = (step: number | undefined): boolean => step === SLASH || step === COLON;

export type Matcher = (input: string) => boolean;

/**
 * `*` matches within a segment and `**` across segments; `:` and `/` separate segments.
 * A `**` that is a whole segment may also stand for none, so `a/**` matches `a`.
 */
export function compileGlob(pattern: string): Matcher {
  const firstStar = pattern.indexOf("*");
  if (firstStar < 0) return (input) => input === pattern;
  if (pattern === "**") return () => true;
  if (firstStar === pattern.length - 1) {
    const start = pattern.slice(0, -1);
    return (input) => input.startsWith(start) && !BEYOND_STAR.test(input.slice(firstStar));
  }
  const steps = stepsOf(pattern);
  // The separator before a `**` is optional, so it is no part of the fixed prefix.
  const prefix = pattern.slice(0, Math.max(0, firstStar - 1));
  return (input) => input.startsWith(prefix) && run(steps, input, prefix.length);
}

/** Whether `outer` matches all that `inner` does: only a wildcard at least as wide can take one of `inner`'s. */
export function globCovers(outer: string, inner: string): boolean {
  return outer === inner || compileGlob(outer)(inner.replace(/\*{2,}/g, String.fromCharCode(ANY_SEGMENTS)));
}

function stepsOf(pattern: string): number[] {
  const steps: number[] = [];
  for (let i = 0; i < pattern.length; i++) {
    const char = pattern.charCodeAt(i);
    if (char !== ASTERISK) steps.push(char);
    else if ((steps.at(-1) ?? 0) < 0) steps[steps.length - 1] = GLOBSTAR;
    else steps.push(STAR);
  }
  return steps;
}

/** Tracks every live position in the pattern at once: pattern length × input length, never more. */
function run(steps: number[], input: string, start: number): boolean {
  let live: number[] = new Array(steps.length + 1).fill(0);
  let next = live.slice();
  live[start] = 1;
  if (start === 0 && steps[0] === GLOBSTAR && isSeparator(steps[1])) live[2] = 1;
  skipEmpty(steps, live);
  for (let at = start; at < input.length; at++) {
    const char = input.charCodeAt(at);
    let alive = false;
    next.fill(0);
    for (let i = 0; i < steps.length; i++) {
      if (!live[i]) continue;
      const step = steps[i];
      if (step === GLOBSTAR || (step === STAR && !isSeparator(char) && char !== ANY_SEGMENTS)) next[i] = 1;
      else if (step === char) next[i + 1] = 1;
      else continue;
      alive = true;
    }
    if (!alive) return false;
    skipEmpty(steps, next);
    [live, next] = [next, live];
  }
  return live[steps.length] === 1;
}

/** Marks the positions that follow from live ones without reading any input. */
function skipEmpty(steps: number[], live: number[]): void {
  for (let i = 0; i < steps.length; i++) {
    if (!live[i]) continue;
    if (steps[i] === STAR || steps[i] === GLOBSTAR) live[i + 1] = 1;
    else if (isSeparator(steps[i]) && steps[i + 1] === GLOBSTAR) {
      if (i + 2 === steps.length || isSeparator(steps[i + 2])) live[i + 2] = 1;
    }
  }
}
