import { spawn } from 'node:child_process';
import { createReadStream, truncateSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { PassThrough, Readable } from 'node:stream';
import { text } from 'node:stream/consumers';
import { finished } from 'node:stream/promises';
import { take, tap } from 'rxjs';
import { failover, lines, respond, transmit } from 'rxwire';
import { connectTcp, fromDuplex, toDuplex } from 'rxwire/node';
import { describeEveryLink } from '../../support/contract';
import {
  afterTest,
  coded,
  freePort,
  ignoreMessages,
  listen,
  record,
  scratchFolder,
  turns,
  until,
} from '../../support/harness';
import { ROOT } from '../../support/processes';

// Both adapters at once: a session as a stream, and that stream as a session again.
describeEveryLink('duplex', async (serverFilter, clientFilter, options) => {
  const bound = await listen((session) => fromDuplex(toDuplex(session), { role: 'server' }).pipe(serverFilter));
  const client = record(fromDuplex(toDuplex(connectTcp(bound.address)), options).pipe(clientFilter));
  return { client, server: await bound.session() };
});

it('talks to a child process that serves on its stdio, and then exits', async () => {
  const server = `const { lines, respond } = require('rxwire');
    require('rxwire/node').fromDuplex({ readable: process.stdin, writable: process.stdout }, { role: 'server' }).pipe(lines(), respond(async (line) => '+' + line)).subscribe();`;
  const child = spawn(process.execPath, ['-e', server], { cwd: ROOT, stdio: ['pipe', 'pipe', 'inherit'] });
  afterTest(() => child.kill());
  const session = record(
    fromDuplex({ readable: child.stdout, writable: child.stdin }).pipe(
      lines(),
      transmit(['a', 'b'], { whenDone: 'end' }),
    ),
  );
  await session.event('closed');
  await until(() => child.exitCode !== null);
  expect([session.messages, session.error, child.exitCode]).toEqual([['+a', '+b'], undefined, 0]);
});

it('reads all the output of a child that has already exited', async () => {
  const child = spawn(process.execPath, ['-p', "'a\\n'.repeat(199) + 'a'"]);
  const session = record(
    fromDuplex({ readable: child.stdout, writable: child.stdin }).pipe(
      lines(),
      respond(async () => void (await until(() => child.exitCode === 0))),
    ),
  );
  await session.event('closed');
  expect([session.messages.length, session.error]).toEqual([200, undefined]);
});

it('makes a stream of the link that opens, and ends it if the pipeline completes', async () => {
  const { port } = await listen((session) => session.pipe(transmit(['hi'], { whenDone: 'close' })));
  expect(await text(toDuplex(failover([connectTcp({ port: await freePort() }), connectTcp({ port })])))).toBe('hi');
  await expect(finished(toDuplex(connectTcp({ port }).pipe(take(2))))).rejects.toEqual(coded('CLOSED'));
});

it("fails with a stream's error, and refuses a stream of objects", async () => {
  const stream = new PassThrough();
  const session = record(fromDuplex(stream));
  stream.destroy(new Error('boom'));
  expect((await until(() => session.error)).message).toBe('boom');
  expect(() => fromDuplex(new PassThrough({ objectMode: true }))).toThrow(coded('INVALID_OPTION'));
});

it('pipes through a session, and errors when that fails', async () => {
  const { port } = await listen((session) =>
    session.pipe(
      lines(),
      respond((line) => `+${line}`),
    ),
  );
  expect(await text(Readable.from(['a\n', 'b']).pipe(toDuplex(connectTcp({ port }))))).toBe('+a\n+b\n');
  await expect(finished(toDuplex(connectTcp({ port: await freePort() })))).rejects.toEqual(coded('ECONNREFUSED'));
});

it('transmits a large file in constant memory, at the pace of a stream that reads it', async () => {
  const path = join(scratchFolder(), 'large');
  writeFileSync(path, '');
  truncateSync(path, 200_000_000);
  const file = createReadStream(path);
  let most = 0;
  const measure = tap(({ channel }) => (most = Math.max(most, file.bytesRead - channel.stats.bytesWritten)));
  const bound = await listen((session) => session.pipe(transmit(file, { whenDone: 'close' }), measure, ignoreMessages));
  const duplex = toDuplex(connectTcp(bound.address));
  await until(() => duplex.readableLength > 0);
  await turns(500);
  expect(duplex.readableLength).toBeLessThan(300_000);
  let size = 0;
  await finished(duplex.on('data', (chunk) => (size += chunk.length)).end());
  expect(size).toBe(200_000_000);
  expect(most).toBeLessThan(500_000);
});
