import { lengthPrefixed, lines, reconnect, respond, serve, text } from 'rxwire';
import { acceptTcp, connectTcp, secure } from 'rxwire/node';
import { filter, map, mergeAll, pipe } from 'rxjs';
import { survey } from '../../src/pipeline/explain';
import { noticeSessions, tap } from '../../src/pipeline/tap';
import { ca, localhost } from '../support/certificates';
import { bind, dial, listen, record, until } from '../support/harness';

const accept = (options) => acceptTcp({ port: 0, ...options });

it('a tap sees each place both ways, through a tunnel and past the joined write, until it is ended', async () => {
  const seen = [];
  let channel, stop;
  const found = (each) => {
    channel = each;
    stop = tap(each, ({ place, name, wire, passage, value }) => {
      if (passage !== 'signal' && wire !== 0) seen.push({ place, line: `${name} ${passage} ${Buffer.from(value)}` });
    });
  };
  const sized = pipe(
    secure(localhost),
    lengthPrefixed({ size: 2 }),
    respond(() => Buffer.alloc(0x4141, 'b')),
  );
  const { port } = await bind(accept, pipe(noticeSessions(found), serve(sized)));
  const client = record(connectTcp({ port, host: 'localhost' }).pipe(secure({ ca }), lengthPrefixed({ size: 2 })));
  client.channel.write('a');
  await client.received(1);
  const body = 'b'.repeat(0x4141);
  expect(seen.map(({ line }) => line)).toEqual([
    'secure message \0\x01a',
    'lengthPrefixed message a',
    `lengthPrefixed write ${body}`,
    `secure write AA${body}`,
    'respond message a',
  ]);
  expect(seen.map(({ place }) => survey(channel).places.indexOf(place))).toEqual([1, 2, 2, 1, 3]);
  stop();
  client.channel.write('a');
  await client.received(2);
  expect(seen).toHaveLength(5);
});

it('sessions are noticed before they have a subscriber, behind a map, and on each dial', async () => {
  const found = [];
  const notice = noticeSessions((channel) => found.push(channel));
  const bare = await bind(accept, notice);
  await dial(bare.port);
  await until(() => found.length === 1);
  expect(found[0]).toBe(bare.service.channels[0]);

  const mapped = await bind(
    accept,
    pipe(
      map((session) => session.pipe(lines())),
      notice,
      serve((session) => session),
    ),
  );
  await dial(mapped.port);
  await until(() => found.length === 2);
  expect(found[1]).toBe(mapped.service.channels[0]);

  const server = await listen();
  record(connectTcp({ port: server.port }).pipe(notice, lines(), reconnect({ minDelayMs: 1 })));
  (await server.session()).channel.close();
  await server.session(1);
  expect(new Set(found.map(({ id }) => id)).size).toBe(4);
});

it('noticing sessions leaves a pipeline as it was, also where they are merged beneath a filter', async () => {
  const found = [];
  const dropSignals = filter(({ type }) => type === 'messageReceived');
  const notice = noticeSessions((channel) => found.push(channel));
  const { port } = await bind(
    accept,
    pipe(
      notice,
      mergeAll(),
      dropSignals,
      lines(),
      respond((line) => line),
    ),
  );
  const peer = await dial(port);
  peer.socket.end('a\nb\n');
  await peer.closed;
  expect([peer.text, found.length]).toEqual(['a\nb\n', 1]);

  const server = await listen();
  const { channel } = record(connectTcp({ port: server.port }).pipe(notice, lines(), notice, text()));
  expect(survey(channel).explanation.stages.map(({ name }) => name)).toEqual(['tcp', 'lines', 'text']);
});
