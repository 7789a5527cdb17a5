import { createAcceptor, lines, respond } from 'rxwire';
import { listen, until, warnings } from '../support/harness';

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
