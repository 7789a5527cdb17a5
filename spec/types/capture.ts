import { pipe } from 'rxjs';
import { connectWebSocket, createClient, defineFilter, json, lines, messages, respond } from 'rxwire';
import type { ByteSession, Data } from 'rxwire';
import { capture, secure } from 'rxwire/node';
import { replayCapture } from 'rxwire/testing';

declare const session: ByteSession;
const tap = capture({ path: 'a.pcapng' });
const bytesOnly = defineFilter<Uint8Array, Data>(() => ({}));

session.pipe(tap, bytesOnly, lines());
session.pipe(secure(), capture({ folder: 'a', name: ({ tls }) => tls?.servername }), bytesOnly);
session.pipe(
  lines(),
  capture({ path: 'a' }),
  respond((line) => line.toUpperCase()),
);
connectWebSocket({ url: 'ws://localhost' }).pipe(capture({ path: 'a' }), json());
// @ts-expect-error: objects can't be captured.
session.pipe(json<{ a: 1 }>(), capture({ path: 'a' }));

const shout = pipe(
  lines(),
  respond((line) => line.toUpperCase()),
);
export const taken: Promise<string[]> = replayCapture('a', { pipeline: shout });
export const inline: Promise<string[]> = replayCapture('a', {
  pipeline: pipe(
    lines(),
    respond((line) => line.trim()),
  ),
});
export const plain: Promise<string[]> = replayCapture('a', { pipeline: pipe(lines(), messages()) });
export const piped: Promise<string[]> = replayCapture('a', { pipeline: (link) => link.pipe(bytesOnly, lines()) });
export const asked: Promise<string[]> = replayCapture('a', {
  pipeline: async (link) => createClient(link.pipe(lines())).request('a'),
});
