import { pipe, tap } from 'rxjs';
import { lines, respond, transmit } from 'rxwire';
import { coded, turns, until } from './harness';

export const on = (type, action) => tap((event) => event.type === type && action(event));
export const lifecycle = (log) => log.types.filter((type) => type !== 'secured' && type !== 'writabilityChanged');

/** The guarantees that need only two joined sessions. `pair(serverFilter, clientFilter, clientOptions)` makes them. */
export function describeEveryLink(name, pair) {
  const echo = pipe(
    lines(),
    respond((line) => `+${line}`),
  );

  describe(`every link: ${name}`, () => {
    it('runs one pipeline, with events in order and closed once', async () => {
      const { client, server } = await pair(echo, pipe(lines(), transmit(['é€😀', 'b'])));
      expect(await client.received(2)).toEqual(['+é€😀', '+b']);
      client.channel.close();
      server.channel.close();
      await until(() => client.completed && server.completed);
      for (const log of [client, server]) {
        expect(lifecycle(log)).toEqual(['created', 'opened', 'messageReceived', 'messageReceived', 'closed']);
        expect(log.events.at(-1)).toMatchObject({ initiator: 'local', unsentBytes: 0 });
        expect([log.channel.state, log.channel.write('late')]).toEqual(['closed', false]);
      }
    });

    it('delivers what a handler causes after the handler has returned', async () => {
      const order = [];
      const abort = on('messageReceived', ({ channel }) => {
        channel.abort();
        order.push('returned');
      });
      const { client } = await pair(
        pipe(
          abort,
          on('closed', () => order.push('closed')),
        ),
        pipe(),
      );
      client.channel.write('x');
      await until(() => order.length === 2);
      expect(order).toEqual(['returned', 'closed']);
    });

    it('stops between two messages on a hold, and goes on after the last release', async () => {
      const releases = [];
      const holdFirst = on(
        'messageReceived',
        ({ message, channel }) => message === '1' && releases.push(channel.hold('reads'), channel.hold('reads')),
      );
      const numbers = Array.from({ length: 101 }, (_, i) => `${i + 1}`);
      const { client, server } = await pair(
        pipe(lines(), holdFirst),
        transmit([`${numbers.slice(0, 100).join('\n')}\n`]),
      );
      await server.received(1);
      client.channel.write('101\n');
      releases[0]();
      releases[0]();
      await turns();
      expect(server.messages).toEqual(['1']);
      releases[1]();
      expect(await server.received(101)).toEqual(numbers);
    });

    it('lets an encoder refuse a message, and lives', async () => {
      const { client } = await pair(echo, lines());
      expect(() => client.channel.write('a\nb')).toThrow(coded('UNENCODABLE'));
      client.channel.write('c');
      expect(await client.received(1)).toEqual(['+c']);
    });

    it('answers good input, lets the handler have a last word on bad input, then closes', async () => {
      const lastWord = on('exceptionCaught', ({ channel, error }) => channel.write(error.code));
      const { client, server } = await pair(
        pipe(echo, lastWord),
        pipe(transmit([Buffer.from('a\n\xff\nb\n', 'latin1')]), lines()),
      );
      expect(await client.received(2)).toEqual(['+a', 'MALFORMED']);
      expect((await server.event('closed')).error).toEqual(coded('MALFORMED'));
    });

    it('sends what is queued when its subscriber leaves', async () => {
      const { client, server } = await pair(lines(), lines());
      client.channel.write('bye');
      client.subscription.unsubscribe();
      expect(await server.received(1)).toEqual(['bye']);
    });

    it('keeps writes back during a write hold, and aborts at the cap', async () => {
      const { client } = await pair(pipe(), pipe(), { highWaterMark: 1000, maxQueuedBytes: 3000 });
      client.channel.hold('writes');
      expect(Array.from({ length: 5 }, () => client.channel.write(new Uint8Array(1000)))).toEqual([
        true,
        false,
        false,
        false,
        false,
      ]);
      expect(await client.event('closed')).toMatchObject({
        error: coded('WRITE_OVERFLOW', /maxQueuedBytes/),
        unsentBytes: 4000,
      });
      expect(await until(() => client.error)).toBe(client.events.at(-1).error);
    });
  });
}
