/** For `detectProtocol`: whether these are the first bytes of a TLS handshake, or undefined if there are too few. */
export function looksLikeTls(start: Uint8Array): boolean | undefined {
  // A handshake record, of a version from SSL 3 on, that holds a ClientHello.
  const fits = [start[0] === 0x16, start[1] === 3, start[2] <= 4, true, true, start[5] === 1];
  if (fits.slice(0, start.length).includes(false)) return false;
  return start.length < fits.length ? undefined : true;
}
