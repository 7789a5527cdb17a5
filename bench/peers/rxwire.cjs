// The product as a user writes it: the public API with default options.
const { bridge, defineFilter, lengthPrefixed, lines, ndjson, respond, serve } = require('rxwire');
const { acceptTcp, connectTcp } = require('rxwire/node');
const tls = require('./tls-options.cjs');

const [mode, port] = process.argv.slice(2);
const { BENCH_BACKEND, BENCH_FILTERS, BENCH_INSPECTOR, BENCH_LEND } = process.env;

const FILTERS = {
  // Takes each message and each write, and passes it on.
  forwarding: () =>
    defineFilter((context) => ({
      message: (message) => context.emit(message),
      write: (message) => context.write(message),
    })),
  // Looks at each event, as detectIdle or a firewall does.
  observing: () => defineFilter(() => ({ event: () => undefined })),
};

const extra = BENCH_FILTERS ? Array.from({ length: 10 }, FILTERS[BENCH_FILTERS]) : [];
const readings = mode === 'json' && require('./readings.cjs');
const PIPELINES = {
  lines: () => [lines(), ...extra, respond((line) => `+${line}`)],
  frames: () => [lengthPrefixed({ lend: BENCH_LEND !== undefined }), respond((frame) => frame)],
  json: () => [ndjson({ schema: readings.schema }), respond(readings.handle)],
  proxy: () => [bridge(connectTcp({ port: Number(BENCH_BACKEND) }))],
};

const attached = BENCH_INSPECTOR ? [require('rxwire/inspect').createInspector({ quiet: true }).attach()] : [];

acceptTcp({ port: Number(port), tls })
  .pipe(
    ...attached,
    serve((session) => session.pipe(...PIPELINES[BENCH_BACKEND ? 'proxy' : mode]())),
  )
  .subscribe();
