// The server that the hostile peers are let loose on. Every limit is at its default, but for UDP's expiry.
const { readFileSync } = require('node:fs');
const { getHeapStatistics } = require('node:v8');
const { interval, map, share } = require('rxjs');
const { lines, ndjson, respond, serve } = require('rxwire');
const { gateway, routeBuilder } = require('rxwire/gateway');
const { acceptTcp, acceptUdp, acceptWebSocket, compress } = require('rxwire/node');

const pem = readFileSync(process.argv[2]);
const answer = respond((line) => (line === 'big' ? `${Math.random()}`.padEnd(10_000) : line));
const ticks = interval(5).pipe(
  map((n) => `${n}`.padEnd(200)),
  share(),
);
const route = routeBuilder();
let generators = 0;
const routes = {
  ticks: route.stream({ handle: () => ticks }),
  echo: route.call({ handle: () => 'hello' }),
  stuck: route.stream({
    async *handle() {
      generators++;
      yield await new Promise(() => undefined);
    },
  }),
};

/** Its `echo` answers only if Redis still takes a message. */
async function onRedis() {
  const { z } = require('zod');
  const hub = await require('rxwire/redis').redisHub({ url: process.env.REDIS_URL });
  for (let i = 0; i < 4; i++) await hub.publish('big', 'x'.repeat(200_000));
  return gateway({
    topic: route.topic({ hub, input: z.string(), handle: (name) => name }),
    echo: route.call({ handle: () => hub.publish('lobby', 'x'.repeat(100_000)).then(() => 'hello') }),
  });
}

const SERVERS = {
  lines: [acceptTcp, {}, (session) => session.pipe(lines(), answer)],
  tls: [acceptTcp, { tls: { key: pem, cert: pem } }, (session) => session.pipe(lines(), answer)],
  compressed: [
    acceptTcp,
    {},
    (session) =>
      session.pipe(
        compress(),
        lines(),
        respond((line) => line.trim() || undefined),
      ),
  ],
  json: [
    acceptTcp,
    {},
    (session) =>
      session.pipe(
        ndjson(),
        respond((value) => value),
      ),
  ],
  udp: [acceptUdp, { expiryMs: 15_000 }, (session) => session.pipe(lines(), answer)],
  gateway: [acceptWebSocket, {}, gateway(routes)],
  redis: [acceptWebSocket, {}, undefined],
};

const [accept, options, protocol] = SERVERS[process.argv[3]];
const causes = {};
function onListening(service) {
  // Not process.memoryUsage, which needs a file descriptor.
  const memory = () => ({ heapUsed: getHeapStatistics().used_heap_size });
  process.on('message', () => process.send({ ...service.stats, causes, generators, ...memory() }));
  process.send(service.address.port);
}
Promise.resolve(protocol ?? onRedis()).then((ready) =>
  accept({ port: 0, onListening, ...options })
    .pipe(serve(ready))
    .subscribe(({ type, error }) => {
      if (type === 'closed' && error) causes[error.code] = (causes[error.code] ?? 0) + 1;
    }),
);
