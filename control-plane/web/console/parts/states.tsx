import type { ComponentChildren } from "preact";
import type { Load } from "../loading.ts";

export function Loaded<T>({ from, children }: { from: Load<T>; children(value: T): ComponentChildren }) {
  if (from.error !== undefined) {
    return (
      <div class="problem row" role="alert">
        <span>{from.error}</span>
        <button type="button" onClick={from.reload}>
          Try again
        </button>
      </div>
    );
  }
  return from.value === undefined ? (
    <p class="empty muted" role="status">
      Loading…
    </p>
  ) : (
    children(from.value)
  );
}

export function Empty({ title, children }: { title: string; children?: ComponentChildren }) {
  return (
    <div class="empty">
      <strong>{title}</strong>
      <p class="muted">{children}</p>
    </div>
  );
}
