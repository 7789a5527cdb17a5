// The types of middleware, routers, refusals, serializers, uploads and presence. Checked by `npm run typecheck`.
import { decode, encode } from '@msgpack/msgpack';
import type { Observable } from 'rxjs';
import { connectGateway, connectWebSocket, isRefusal, upload, type PresenceEvent, type TopicEvent } from 'rxwire';
import { Refusal, gateway, memoryHub, routeBuilder, throttleCalls, type Middleware } from 'rxwire/gateway';
import { routeMetrics } from 'rxwire/otel';
import { z } from 'zod';

declare module 'rxwire' {
  interface RefusalData {
    TAKEN: { free: string[] };
  }
}

interface User {
  name: string;
  exp: number;
}
declare function teamOf(name: string): Promise<{ id: number }>;

const logging: Middleware = async ({ route: name }, next) => {
  const passed = await next();
  console.log(name);
  return passed;
};
const route = routeBuilder<User>()
  .use(logging)
  .use(throttleCalls({ key: ({ identity }) => identity.name, intervalMs: 1 }));
const inTeam = route.use(async ({ identity }, next) => next({ team: await teamOf(identity.name) }));
const numbered = inTeam.use(({ team }, next) => next({ label: team.id.toFixed() }));
// @ts-expect-error: middleware must return what next gives
route.use(() => Promise.resolve());
// @ts-expect-error: it does not add what it says
export const lying: Middleware<User, { role: string }> = (_, next) => next();
// @ts-expect-error: only the other builder has a team
route.call({ handle: (_, { team }) => Boolean(team) });

const serializer = { name: 'msgpack', encode, decode };
const hub = memoryHub<{ at: Date }>({ serializer });
const routes = {
  now: route.call({ handle: () => new Date() }),
  team: {
    info: { label: numbered.call({ input: z.number(), handle: (n, { team, label }) => label.repeat(n + team.id) }) },
  },
  news: route.topic({ hub, handle: (_, { after }) => ({ topic: after ?? 't', filter: ({ at }) => at.getTime() > 0 }) }),
  who: route.stream({
    handle: (_, { identity }) => hub.presence('t', { member: { id: identity.name, info: { away: false } } }),
  }),
  file: inTeam.upload({
    input: z.string(),
    async handle(name, { body, team }) {
      for await (const chunk of body) return name.length + chunk.byteLength + team.id;
      return 0;
    },
  }),
  points: route.upload({
    item: z.string().transform(Number),
    async handle(_, { body }) {
      for await (const point of body) point.toFixed();
    },
  }),
};
route.topic({ hub: memoryHub<{ at: Date }>(), handle: () => ({ topic: 't', filter: ({ at }) => at.startsWith('2') }) });
gateway(routes, {
  authenticate: () => ({ name: 'ada', exp: 1 }),
  userOf: ({ name }) => name,
  expiresAt: ({ exp }) => exp * 1000,
  use: [routeMetrics(), logging],
  hub,
  serializer,
});
// @ts-expect-error: a nested route needs its identity too
gateway({ team: routes.team });

const session = connectWebSocket({ url: '/' });
const [plain, rich] = [connectGateway<typeof routes>(session), connectGateway<typeof routes>(session, { serializer })];
plain.call('now') satisfies Promise<string>;
rich.call('now') satisfies Promise<Date>;
rich.call('team.info.label', 1) satisfies Promise<string>;
rich.stream('news') satisfies Observable<TopicEvent<{ at: Date }>>;
rich.stream('who') satisfies Observable<PresenceEvent<{ away: boolean }>>;
plain.stream('who') satisfies Observable<PresenceEvent<{ away: boolean }>>;
hub.subscribe('t') satisfies Observable<TopicEvent<{ at: Date }>>;
// @ts-expect-error: a router is no route
void rich.call('team');
// @ts-expect-error: its input is a number
void rich.call('team.info.label', 'a');

upload(rich, 'file', { input: 'a', body: new Blob([]) }) satisfies Promise<number>;
void upload(plain, 'file', { input: 'a', body: new Blob([]).stream() });
void upload(plain, 'points', { body: ['1'] });
// @ts-expect-error: the input is missing
void upload(rich, 'file', { body: new Blob([]) });
// @ts-expect-error: the items are strings
void upload(rich, 'points', { body: [1] });
// @ts-expect-error: it is a call
void upload(rich, 'now', { body: [] });
// @ts-expect-error: it is an upload
void rich.call('file', 'a');

export const taken = new Refusal('TAKEN', 'Taken', { free: ['b'] });
// @ts-expect-error: that is not this code's data
export const wrong = new Refusal('TAKEN', 'Taken', { free: 1 });
// @ts-expect-error: this code has data
export const bare = new Refusal('TAKEN', 'Taken');
export const plainInput = new Refusal('INVALID_INPUT', 'No');
export const hint = (error: unknown): string[] =>
  isRefusal(error, 'TAKEN')
    ? error.data.free
    : isRefusal(error, 'INVALID_INPUT')
      ? error.data.issues.map(({ message }) => message)
      : [];
