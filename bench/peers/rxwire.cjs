// The product as a user writes it: the public API with default options.
const { defineFilter, lengthPrefixed, lines, respond, serve } = require('rxwire');
const { acceptTcp } = require('rxwire/node');
const tls = require('./tls-options.cjs');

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

const [mode, port] = process.argv.slice(2);
const extra = process.env.BENCH_FILTERS ? Array.from({ length: 10 }, FILTERS[process.env.BENCH_FILTERS]) : [];
const protocol =
  mode === 'lines'
    ? (session) =>
        session.pipe(
          lines(),
          ...extra,
          respond((line) => `+${line}`),
        )
    : (session) =>
        session.pipe(
          lengthPrefixed(),
          respond((frame) => frame),
        );
acceptTcp({ port: Number(port), tls })
  .pipe(serve(protocol))
  .subscribe();
