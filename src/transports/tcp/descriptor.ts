// System calls on a socket's descriptor, which cost less than the same through its stream.
import { readSync, writeSync, writevSync } from 'node:fs';
import type { Socket } from 'node:net';
import { byteLength, view, type Data } from '../../bytes/data';
import { codeOf } from '../../errors';

/** Undefined on Windows, and once the socket has closed. */
export function descriptorOf(socket: Socket | undefined): number | undefined {
  const descriptor = (socket as { _handle?: { fd?: number } | null } | undefined)?._handle?.fd ?? -1;
  return descriptor < 0 ? undefined : descriptor;
}

export function readNow(descriptor: number, into: Uint8Array): number {
  try {
    return readSync(descriptor, into, 0, into.length, null);
  } catch (error) {
    return noneIfBusy(error);
  }
}

/** Returns what the system has no room for. */
export function writeNow(descriptor: number, batch: Data[]): Uint8Array[] | undefined {
  const [first] = batch;
  const parts = batch.length === 1 && typeof first === 'string' ? undefined : asBytes(batch);
  let sent: number;
  try {
    if (!parts) sent = writeSync(descriptor, first as string);
    else sent = parts.length === 1 ? writeSync(descriptor, parts[0]) : writevSync(descriptor, parts);
  } catch (error) {
    sent = noneIfBusy(error);
  }
  return batch.length === 1 && sent === byteLength(first) ? undefined : unsent(parts ?? asBytes(batch), sent);
}

function asBytes(batch: Data[]): Uint8Array[] {
  return batch.map((data) => (typeof data === 'string' ? Buffer.from(data) : data));
}

/** What is left of `parts` behind their first `sent` bytes. */
function unsent(parts: Uint8Array[], sent: number): Uint8Array[] | undefined {
  for (let i = 0; i < parts.length; sent -= parts[i++].length)
    if (sent < parts[i].length) return [view(parts[i], sent, parts[i].length), ...parts.slice(i + 1)];
  return undefined;
}

function noneIfBusy(error: unknown): 0 {
  if (codeOf(error) === 'EAGAIN') return 0;
  throw error;
}
