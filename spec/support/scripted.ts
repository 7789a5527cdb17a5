import { createConnector } from 'rxwire';
import { record } from './harness';

/** A transport, and the `link` through which the test drives it by hand. */
export function scriptedLink({ framing = 'stream', lingers = false } = {}) {
  let host, unfinished;
  const link = {
    written: [],
    stalled: false,
    ended: false,
    paused: false,
    get bytes() {
      return Buffer.concat(link.written.map((data) => Buffer.from(data)));
    },
    receive(...chunks) {
      for (const chunk of chunks) host.received(framing === 'stream' ? Buffer.from(chunk) : chunk);
    },
    finish: () => host?.inputClosed(),
    fail: (error) => host?.closed(error),
    /** Lets one batch through. */
    step() {
      const done = unfinished;
      unfinished = undefined;
      done?.();
    },
    drain() {
      link.stalled = false;
      link.step();
    },
  };
  const transport = {
    info: { name: 'scripted', framing, halfClose: true },
    start(given) {
      host = given;
      host.opened();
    },
    write(batch, done) {
      link.written.push(...batch);
      if (link.stalled) unfinished = done;
      else done();
    },
    pause: () => (link.paused = true),
    resume: () => (link.paused = false),
    end: () => (link.ended = true),
    close: lingers ? undefined : () => host.closed(),
    abort: () => undefined,
    defer: (task) => task(),
  };
  return { link, transport };
}

/** A session on a scripted link, with `filters` on it. */
export function scripted(filters = [], { framing = undefined, lingers = undefined, ...options } = {}) {
  const { link, transport } = scriptedLink({ framing, lingers });
  const session = createConnector(() => transport, { holdReadsWhileUnwritable: true, ...options });
  return Object.assign(record(session.pipe(...filters)), { link });
}

/** What `filter` makes of `chunks` followed by the end of input. */
export function decode(filter, chunks) {
  const session = scripted([filter]);
  session.link.receive(...chunks);
  session.link.finish();
  const errors = session.all('exceptionCaught').map(({ error }) => error);
  return {
    messages: session.messages,
    errors,
    codes: errors.map(({ code }) => code),
    closed: session.all('closed')[0],
  };
}

export function encode(filter, messages) {
  const session = scripted([filter]);
  for (const message of messages) session.channel.write(message);
  return session.link.bytes;
}

export function cutAt(bytes, cuts) {
  const points = [0, ...cuts.map((cut) => cut % (bytes.length + 1)).sort((a, b) => a - b), bytes.length];
  return points.slice(1).map((end, i) => bytes.subarray(points[i], end));
}

/** Whole, byte by byte, and cut in two at every place. */
export function chunkings(wire) {
  const bytes = Buffer.from(wire);
  return [[bytes], Array.from(bytes, (byte) => [byte]), ...Array.from(bytes.keys(), (at) => cutAt(bytes, [at]))];
}

/** What `filter` makes of `wire`, after checking that every chunking gives the same. */
export function decodeEveryWay(filter, wire, show = (message) => message) {
  const outcomes = chunkings(wire).map((chunks) => {
    const { messages, codes } = decode(filter, chunks);
    return { messages: messages.map(show), codes };
  });
  expect(outcomes).toEqual(outcomes.map(() => outcomes[0]));
  return outcomes[0];
}
