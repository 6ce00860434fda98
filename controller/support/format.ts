export function grouped(value: number): string {
  return Math.round(value).toLocaleString("en-US");
}

export function percent(share: number): string {
  return `${(100 * share).toFixed(share > 0 && share < 0.01 ? 2 : 1)}%`;
}

/** A cost or ratio with no more digits than mean something. */
export function short(value: number): string {
  return String(Number(value.toFixed(3)));
}
