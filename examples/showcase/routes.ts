// What the page can ask for. The page imports only the type of this.
import { filter, map, share, timer } from 'rxjs';
import { Refusal, routeBuilder, type Hub } from 'rxwire/gateway';
import { z } from 'zod';

const meter = z.string().trim().min(1).max(64);
export const READING = z.object({ meter, watts: z.number() });
export const COMMAND = z.object({ meter, action: z.enum(['on', 'off']) });

export type Reading = z.infer<typeof READING>;
export type Command = z.infer<typeof COMMAND>;

/** As many readings as the six meters send in the 30 s that a chart shows. */
export const RECENT = 1800;

export interface Hubs {
  readings: Hub<Reading>;
  commands: Hub<Command>;
  log: Hub<string>;
}

export function showcaseRoutes(hubs: Hubs, node: string) {
  const route = routeBuilder();
  const readings = hubs.readings.subscribe('all').pipe(
    filter((event) => event.type === 'message'),
    map(({ value }) => value),
    share(),
  );
  return {
    // A slow tab gets each meter's newest reading, and costs the server one waiting reading a meter.
    readings: route.stream({ handle: () => readings, overflow: 'latest', key: (reading) => reading.meter }),
    // A new tab fills its charts from this, and then leaves it.
    recent: route.topic({ hub: hubs.readings, handle: () => ({ topic: 'all', last: RECENT }) }),
    // A new tab gets the last lines, and one that reconnects, to any node, those that it missed.
    log: route.topic({ hub: hubs.log, handle: () => ({ topic: 'all', last: 20 }) }),
    flow: route.stream({
      overflow: 'latest',
      handle: (_, { channel }) =>
        timer(0, 500).pipe(
          map(() => ({
            node,
            queued: channel.stats.queuedMessages,
            dropped: channel.stats.droppedMessages,
            rss: process.memoryUsage.rss(),
          })),
        ),
    }),
    command: route.call({
      input: COMMAND,
      async handle(command) {
        await hubs.commands.publish('all', command).catch(() => {
          throw new Refusal('UNAVAILABLE', 'The command could not be passed on; try again');
        });
      },
    }),
  };
}

export type ShowcaseRoutes = ReturnType<typeof showcaseRoutes>;
