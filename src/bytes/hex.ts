const pair = (byte: number) => byte.toString(16).padStart(2, '0');

/** Bytes as spaced hex pairs, cut off with "…" after `limit` of them. */
export function hexDump(bytes: Uint8Array, limit = Infinity): string {
  const shown = Array.from(bytes.subarray(0, Math.min(limit, bytes.length)), pair);
  return (bytes.length > limit ? [...shown, '…'] : shown).join(' ');
}
