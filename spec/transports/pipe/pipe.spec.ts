import { acceptPipe, connectPipe, respond, transmit } from 'rxwire';
import { lastValueFrom } from 'rxjs';
import { coded, listen, record, until } from '../../support/harness';

describe('a pipe', () => {
  const mirror = (session) => session.pipe(respond((value) => value));

  it('passes any value by reference', async () => {
    await listen(mirror, { name: 'mirror' }, acceptPipe);
    const values = [{ a: 1 }, null, () => 1, 0, ''];
    const received = await record(connectPipe({ name: 'mirror' }).pipe(transmit(values))).received(5);
    received.forEach((value, i) => expect(value).toBe(values[i]));
  });

  it('has one acceptor a name', async () => {
    await listen(mirror, { name: 'taken' }, acceptPipe);
    await expect(lastValueFrom(acceptPipe({ name: 'taken' }))).rejects.toEqual(coded('EADDRINUSE', /taken/));
  });

  it('lets timers run while two ends answer each other for ever', async () => {
    await listen(mirror, { name: 'rally' }, acceptPipe);
    const client = record(
      connectPipe({ name: 'rally' }).pipe(
        transmit([1]),
        respond((n) => n + 1),
      ),
    );
    await until(() => client.messages.length > 2000);
    expect(client.messages.at(-1)).toBe(client.messages.length);
  });

  it('caps the queue even for empty messages', () => {
    const client = record(connectPipe({ name: 'nobody', maxQueuedBytes: 100_000 }));
    for (let i = 0; i < 10_000; i++) client.channel.write('');
    expect(client.error).toEqual(coded('WRITE_OVERFLOW'));
  });
});
