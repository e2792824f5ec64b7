export const quantile = (values, share) =>
  values.toSorted((a, b) => a - b)[Math.min(values.length - 1, Math.floor(values.length * share))];

export const median = (values) => quantile(values, 0.5);

const show = (value, digits) =>
  value.toLocaleString("en", { minimumFractionDigits: digits, maximumFractionDigits: digits });

/** The median, with the least and the greatest. */
export const spread = (values, digits = 0) =>
  `${show(median(values), digits)} (${show(Math.min(...values), digits)} to ${show(Math.max(...values), digits)})`;

export const line = (label, value) => console.log(`${label.padEnd(52)}${value}`);

/** Prints figures, and whether their median meets a target. */
export function target(label, values, { atLeast = -Infinity, atMost = Infinity, digits = 2 }) {
  const value = median([values].flat());
  const wanted = atMost === Infinity ? `≥ ${atLeast}` : `≤ ${atMost}`;
  const met = value >= atLeast && value <= atMost ? "met" : "MISSED";
  line(
    label,
    `${Array.isArray(values) ? spread(values, digits) : show(value, digits)}   target ${wanted}: ${met}`,
  );
}

/** Round by round, so that a slow minute of the machine's hits both sides. */
export const ratios = (runs, others) => runs.map(({ rate }, i) => rate / others[i].rate);

export function printRates(results) {
  for (const [name, runs] of Object.entries(results))
    line(`${name}, requests a second`, spread(runs.map(({ rate }) => rate)));
}

export async function timed(work) {
  const start = performance.now();
  await work();
  return performance.now() - start;
}
