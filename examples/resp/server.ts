// A key-value server that redis-cli and redis-benchmark can talk to: `redis-cli -p 6380 set a 1`.
import { tap } from 'rxjs';
import { respond, serve, type Channel } from 'rxwire';
import { acceptTcp } from 'rxwire/node';
import { resp, type Resp } from './codec';

const MAX_BYTES = 256 * 1024 * 1024;
const OK = { status: 'OK' };
const store = new Map<string, string>();
let storedBytes = 0;

/** Roughly what an entry takes in memory. */
const cost = (key: string, value: string | undefined) => (value === undefined ? 0 : key.length + value.length + 100);

function set(key: string, value: string | undefined): Resp {
  const total = storedBytes - cost(key, store.get(key)) + cost(key, value);
  if (total > MAX_BYTES) return { error: `OOM the store is limited to ${MAX_BYTES} bytes` };
  storedBytes = total;
  if (value === undefined) store.delete(key);
  else store.set(key, value);
  return OK;
}

function increment(key: string): Resp {
  const value = store.get(key) ?? '0';
  if (!/^-?\d{1,15}$/.test(value)) return { error: 'ERR value is not an integer or out of range' };
  const outcome = set(key, `${Number(value) + 1}`);
  return outcome === OK ? Number(value) + 1 : outcome;
}

/** By name: the least number of arguments, and what to do. */
const COMMANDS = new Map<string, [number, (args: string[]) => Resp]>([
  ['PING', [0, (args) => args.at(0) ?? { status: 'PONG' }]],
  ['ECHO', [1, ([text]) => text]],
  ['GET', [1, ([key]) => store.get(key) ?? null]],
  ['MGET', [1, (keys) => keys.map((key) => store.get(key) ?? null)]],
  ['SET', [2, (args) => (args.length > 2 ? { error: 'ERR SET takes no options here' } : set(args[0], args[1]))]],
  ['DEL', [1, (keys) => keys.filter((key) => store.has(key) && set(key, undefined)).length]],
  ['INCR', [1, ([key]) => increment(key)]],
  ['DBSIZE', [0, () => store.size]],
  ['QUIT', [0, () => OK]],
]);

function execute(request: Resp, channel: Channel<Resp>): Resp {
  if (!Array.isArray(request) || request.length === 0 || !request.every((word) => typeof word === 'string')) {
    return { error: 'ERR a command is an array of bulk strings' };
  }
  const name = request[0].toUpperCase();
  const [least, run] = COMMANDS.get(name) ?? [];
  if (least === undefined || !run) return { error: `ERR unknown command '${name.slice(0, 64)}'` };
  if (request.length <= least) return { error: `ERR wrong number of arguments for '${name}'` };
  if (name === 'QUIT') channel.close();
  return run(request.slice(1));
}

acceptTcp({
  port: Number(process.env.PORT ?? 6380),
  onListening: ({ address }) => console.log(`Key-value server on port ${address.port ?? 0}`),
})
  .pipe(
    serve((session) =>
      session.pipe(
        resp(),
        respond(execute),
        tap((event) => {
          if (event.type === 'exceptionCaught') event.channel.write({ error: `ERR ${event.error.message}` });
        }),
      ),
    ),
  )
  .subscribe();
