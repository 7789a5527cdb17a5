import { catchError, map, of, retry } from 'rxjs';
import { createAcceptor, lines, messages, respond } from 'rxwire';
import { coded, dial, listen, until, warnings } from '../support/harness';

const INFO = { name: 'own', framing: 'stream', halfClose: true };

function ownLink() {
  const link = {
    info: INFO,
    sent: '',
    start: (host) => (link.host = host).opened(),
    write(batch, done) {
      for (const data of batch) link.sent += Buffer.from(data).toString();
      done();
    },
    pause() {},
    resume() {},
    end: () => link.host.closed(),
    abort: jest.fn(),
  };
  return link;
}

it("createAcceptor serves a user's transport, under its options and beside options of the user's own", async () => {
  warnings();
  let listener;
  const stop = jest.fn();
  const bindOwn = (host) => {
    (listener = host).listening([{ path: 'bus' }], INFO);
    return stop;
  };
  const shout = respond((line) => line.toUpperCase());
  const { service } = await listen(
    (session) => session.pipe(lines(), shout),
    { maxSessions: 1, authToken: 'a' },
    (options) => createAcceptor(bindOwn, options),
  );
  const [first, second] = [ownLink(), ownLink()];
  for (const link of [first, second]) listener.accepted(link);
  first.host.received(Buffer.from('hi\n'));
  expect(await until(() => first.sent)).toBe('HI\n');
  expect([second.host, second.abort.mock.calls.length]).toEqual([undefined, 1]);
  expect(service.stats).toMatchObject({ currentSessions: 1, refusedSessions: 1 });
  await service.shutdown();
  expect([service.state, stop.mock.calls.length]).toEqual(['closed', 1]);
});

describe('an accepted session that is retried', () => {
  async function failOnce(operator) {
    const fail = () => JSON.parse('no');
    const server = await listen((session) => session.pipe(lines(), messages(), map(fail), operator));
    (await dial(server.port)).socket.write('hi\n');
    const { subscription } = await server.session();
    await until(() => subscription.closed && server.service.stats.currentSessions === 0);
    return server.errors;
  }

  it('without end is completed, with a warning', async () => {
    const warned = warnings();
    for (const operator of [retry(), retry({ delay: 1 }), retry({ delay: () => of(0) }), catchError((_, all) => all)])
      expect(await failOnce(operator)).toEqual([]);
    expect(warned).toEqual([expect.stringContaining('retry() is only for connectors')]);
  });

  it('a few times fails', async () => {
    expect(await failOnce(retry(3))).toEqual([coded('ALREADY_SUBSCRIBED')]);
  });
});
