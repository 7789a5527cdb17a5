// Both ends of the meters' protocol: a JSON reading a line one way, a JSON command a line the other.
import { setTimeout } from 'node:timers/promises';
import { filter, interval, map, share, tap } from 'rxjs';
import { detectIdle, named, ndjson, reconnect, respond, transmit, type ByteSession } from 'rxwire';
import { connectTcp } from 'rxwire/node';
import { COMMAND, READING, type Command, type Hubs, type Reading } from './routes';

/** This meter's store stalls for a while after every so many readings, which holds its session and no other. */
const SLOW = { meter: 'Greenhouse', readings: 80, stallMs: 4000 };

/** The server's side. A link gets the commands for the meter that it last reported as. */
export function meterProtocol(hubs: Hubs) {
  const commands = hubs.commands.subscribe('all').pipe(
    filter((event) => event.type === 'message'),
    map(({ value }) => value),
    share(),
  );
  const log = (line: string) =>
    void hubs.log.publish('all', line).catch(() => console.error(`Not logged: ${JSON.stringify(line)}`));

  return (session: ByteSession) => {
    let name: string | undefined;
    let count = 0;
    const ownCommands = commands.pipe(
      filter(({ meter }) => meter === name),
      tap(({ meter, action }) => log(`${meter} was told to switch ${action}`)),
    );
    const store = async (reading: Reading) => {
      if (name !== reading.meter) log(`${(name = reading.meter)} is reporting`);
      if (name.startsWith(SLOW.meter) && ++count % SLOW.readings === 0) await setTimeout(SLOW.stallMs);
      return hubs.readings.publish('all', reading).then(
        () => undefined,
        () => ({ error: 'The reading was not stored; send it again' }),
      );
    };
    return session.pipe(
      detectIdle({ readerMs: 300_000 }),
      ndjson<Reading, Command | { error: string }>({ schema: READING, maxLength: 1024, onInvalid: 'skip' }),
      transmit(ownCommands),
      named('store', respond(store)),
      tap((event) => {
        if (event.type === 'idle') event.channel.close();
        else if (event.type === 'exceptionCaught') {
          event.channel.write({ error: event.error.message });
          log(`A reading was refused: ${event.error.message}`);
        }
      }),
    );
  };
}

/** A device that reports ten times a second, and obeys commands. */
export function simulateMeter(port: number, meter: string, typicalWatts: number) {
  let on = true;
  let drift = 0;
  const period = 20 + Math.random() * 30;
  const readings = interval(100).pipe(
    map((tick) => {
      drift = drift * 0.95 + (Math.random() - 0.5) * 0.06;
      return { meter, watts: on ? Math.round(typicalWatts * (1 + drift + 0.2 * Math.sin(tick / period))) : 0 };
    }),
  );
  return connectTcp({ port }).pipe(
    ndjson<Command, Reading>({ schema: COMMAND, onInvalid: 'skip' }),
    transmit(readings, { overflow: 'latest' }),
    respond(({ action }) => void (on = action === 'on')),
    reconnect(),
  );
}
