const MAX_WARNINGS = 100;
const warnings = new Set<string>();

export function warnOnce(message: string): void {
  if (warnings.size === MAX_WARNINGS || warnings.has(message)) return;
  warnings.add(message);
  warn(message);
}

export function warn(message: string): void {
  console.warn('rxwire:', message);
}
