import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout } from 'node:timers/promises';
import { pathToFileURL } from 'node:url';
import { gzipSync } from 'node:zlib';
import { buildSync } from 'esbuild';
import fc from 'fast-check';
import { identity, map, pipe, tap } from 'rxjs';
import { TestScheduler } from 'rxjs/testing';
import { createClient, keepAlive, lines, messages, reconnect, respond, silenceDelimited, text, transmit } from 'rxwire';
import { bufferTime } from 'rxwire/operators';
import * as testing from 'rxwire/testing';
import { assertMarbles, captureToMarbles, marbleSession, replayCapture, runMarbles } from 'rxwire/testing';
import { encodePcapng } from '../../src/capture/pcapng-writer';
import { caught, coded, scratchFolder } from '../support/harness';
import { ROOT } from '../support/processes';
import { checkAsync } from '../support/properties';
import { EPOCH, FIN, RST, captureOf, connection, datagram, file } from './packets';

const answering = (handler) => pipe(lines(), respond(handler));
const shout = answering((line) => line.toUpperCase());
const TALK = [
  [5, 'client', 'one\ntw'],
  [6, 'server', 'O'],
  [7, 'server', 'NE\n'],
  [3_600_000, 'client', 'o\nthree\n'],
  [3_600_001, 'server', 'TWO\nTHREE\n'],
  [3_600_002, 'client', FIN],
  [3_600_003, 'server', FIN],
];
const TALKED = captureOf(TALK);
const failureOf = async (bytes, options) => (await caught(replayCapture(bytes, options))).message;
const ours = (framing, records) =>
  encodePcapng(
    { id: 1, transport: 'test', side: 'server', framing, openedAt: EPOCH },
    records.map(([direction, data], at) => ({ at: EPOCH + at, direction, type: 'data', data })),
  );

describe('replayCapture', () => {
  it('takes bytes, a path, a URL or gzip, compares whatever the chunking, and gives the messages', async () => {
    const path = join(scratchFolder(), 'talk.pcap.gz');
    writeFileSync(path, gzipSync(TALKED));
    const files = process.getBuiltinModule ? [path, pathToFileURL(path)] : [];
    for (const given of [TALKED, gzipSync(TALKED), ...files])
      expect(await replayCapture(given, { pipeline: shout })).toEqual(['one', 'two', 'three']);
    await expect(replayCapture(gzipSync(TALKED).subarray(0, -20), { pipeline: shout })).rejects.toEqual(
      coded('UNREADABLE_CAPTURE', /gzip is damaged or cut off: \w/),
    );
    await expect(replayCapture(7, { pipeline: shout })).rejects.toEqual(coded('INVALID_OPTION', /a path/));
    await expect(replayCapture(TALKED, {})).rejects.toEqual(coded('INVALID_OPTION', /pipeline/));
  });

  it('shows where the output first differs, and what it answered', async () => {
    expect(await failureOf(TALKED, { pipeline: answering((line) => line.toUpperCase().replace('R', 'r')) })).toBe(
      [
        'The output differs at byte 10',
        'expected: ONE\\nTWO\\nTHREE\\n',
        '  actual: ONE\\nTWO\\nTHrEE\\n',
        '                      ^',
        'The pipeline played the server. The expected bytes are in packet 8, at 3600001 ms.',
        "The last input before that is in packet 7, at 3600000 ms: 'o\\nthree\\n'",
      ].join('\n'),
    );
    const binary = captureOf([
      [1, 'client', [1, 27, 3]],
      [2, 'server', [1, 27, 4]],
    ]);
    expect(await failureOf(binary, { pipeline: respond(identity) })).toContain(
      'expected: 01 1b 04\n  actual: 01 1b 03\n                ^\n',
    );
  });

  it('fails for too little, for too much, and for a source that never ends', async () => {
    expect(await failureOf(TALKED, { pipeline: lines() })).toMatch(/stops short at byte 0\n.*\n {2}actual: \(end\)/);
    const unanswered = captureOf(TALK.slice(0, 4));
    expect(await failureOf(unanswered, { pipeline: shout })).toMatch(/goes on at byte 4[^]*set untilMs: 3600000$/);
    expect(await replayCapture(unanswered, { pipeline: shout, untilMs: 3_600_000 })).toEqual(['one']);
    const endless = transmit(function* () {
      for (;;) yield 'x'.repeat(1000);
    });
    expect(await failureOf(captureOf([[1, 'server', 'xx']]), { pipeline: endless })).toMatch(/goes on at byte 2/);
  });

  it('fails for an error of the session unless that is expected, and for any of the pipeline', async () => {
    const bad = captureOf([
      [1, 'client', [0xff, 10]],
      [2, 'server', FIN],
    ]);
    expect(await failureOf(bad, { pipeline: shout })).toMatch(/failed with MALFORMED[^]*errorCode: "MALFORMED"/);
    expect(await replayCapture(bad, { pipeline: shout, errorCode: 'MALFORMED' })).toEqual([]);
    expect(await failureOf(TALKED, { pipeline: shout, errorCode: 'MALFORMED' })).toMatch(/but did not fail/);
    const error = new TypeError('oops');
    const fail = () => {
      throw error;
    };
    expect(await caught(replayCapture(TALKED, { pipeline: answering(fail) }))).toMatchObject({
      message: expect.stringMatching(/stops short[^]*met TypeError: oops/),
      cause: error,
    });
    for (const pipeline of [map(fail), fail, async () => fail()])
      await expect(replayCapture(bad, { pipeline })).rejects.toBe(error);
    expect(await failureOf(bad, { pipeline: () => new Promise(() => undefined) })).toMatch(/promise is still pending/);
  });

  it('plays a reset, after which the wire may have carried less than was written', async () => {
    const codes = [];
    const pipeline = pipe(
      shout,
      tap((event) => event.type === 'closed' && codes.push(event.error.code)),
    );
    await replayCapture(captureOf([...TALK.slice(0, 2), [9, 'client', RST]]), { pipeline });
    expect(codes).toEqual(['ECONNRESET']);
  });

  it('runs timers, Date and addresses as they were', async () => {
    const stamp = answering((_, { remoteAddress }) => `${Date.now() - EPOCH} ${remoteAddress.host}`);
    await replayCapture(
      captureOf([
        [70_000, 'client', '?\n'],
        [70_001, 'server', '70000 10.0.0.1\n'],
      ]),
      { pipeline: stamp },
    );
    const pinging = pipe(
      lines(),
      keepAlive({ intervalMs: 500_000, timeoutMs: 100, ping: 'p', isPong: (line) => line === 'q' }),
    );
    const pinged = (at) =>
      captureOf([
        [500_002, 'server', 'p\n'],
        [at, 'client', 'q\n'],
      ]);
    await replayCapture(pinged(500_050), { pipeline: pinging });
    await replayCapture(pinged(500_150), { pipeline: pinging, errorCode: 'KEEP_ALIVE_TIMEOUT' });
    const bursts = captureOf([
      [0, 'client', 'a'],
      [3, 'client', 'b'],
      [40, 'client', 'c'],
      [90, 'client', FIN],
    ]);
    expect(await replayCapture(bursts, { pipeline: pipe(silenceDelimited({ silenceMs: 20 }), text()) })).toEqual([
      'ab',
      'c',
    ]);
  });

  it('waits for a handler that is slower than it was, and gets the last batch of a capture that just stops', async () => {
    await replayCapture(TALKED, { pipeline: answering((line) => setTimeout(5000, line.toUpperCase())) });
    const batches = pipe(lines(), messages(), bufferTime(1000));
    expect(await replayCapture(captureOf([[1, 'client', 'a\nb\n']]), { pipeline: batches })).toContainEqual(['a', 'b']);
  });

  it('goes on for a pipeline that needs more input before it answers than the recorded program did', async () => {
    const eager = ['a', 'b', '\n'].flatMap((text, at) => [
      [at, 'client', text],
      [at, 'server', text.toUpperCase()],
    ]);
    expect(await replayCapture(captureOf(eager), { pipeline: shout })).toEqual(['ab']);
  });

  it('plays the server to a client, which never gets a reply before it has asked', async () => {
    const asked = captureOf([
      [1, 'client', 'a\n'],
      [2, 'server', 'A\n'],
      [3, 'client', 'b\n'],
      [4, 'server', 'B\n'],
      [5, 'server', FIN],
    ]);
    async function pipeline(session) {
      const client = createClient(session.pipe(lines(), reconnect()));
      const first = await client.request('a');
      await setTimeout(1000);
      return first + (await client.request('b'));
    }
    expect(await replayCapture(asked, { pipeline, side: 'client' })).toEqual(['AB']);
  });

  it('keeps datagrams and messages apart, and text from bytes', async () => {
    const exchange = (...replies) =>
      file([datagram(0, 'client', 'ab'), ...replies.map((reply) => datagram(1, 'server', reply))]);
    await replayCapture(exchange('ab'), { pipeline: respond(identity) });
    expect(await failureOf(exchange('a', 'b'), { pipeline: respond(identity) })).toMatch(
      /differs at byte 1 of datagram 1/,
    );
    const mixed = ours('message', [
      ['in', 'é'],
      ['in', ''],
      ['in', Uint8Array.of(65)],
    ]);
    expect(await replayCapture(mixed, { pipeline: identity })).toEqual(['é', '', Uint8Array.of(65)]);
  });
});

describe('captureToMarbles', () => {
  /** Runs the printed text as it is, but for its import. */
  async function runPrinted(source, pipeline) {
    const tests = [];
    const code = source.replace(/^import (.*) from 'rxwire\/testing';/, 'const $1 = testing;');
    new Function('testing', 'test', 'pipeline', code)(testing, (_, test) => tests.push(test), pipeline);
    expect(tests.length).toBe(1);
    await tests[0]();
  }

  it('prints a test that passes for the recorded behaviour, and for no other', async () => {
    const source = await captureToMarbles(TALKED);
    expect(source).toContain("input: '-----a 3599994ms b-|',");
    await runPrinted(source, shout);
    await runPrinted(
      source,
      answering((line) => setTimeout(50, line.toUpperCase())),
    );
    await expect(runPrinted(source, answering(identity))).rejects.toThrow(/differs at byte 0/);
    await expect(runPrinted(source, lines())).rejects.toThrow(/stops short/);
  });

  it('ends a test whose peer never does, and draws a reset', async () => {
    const pinging = pipe(
      lines(),
      keepAlive({ intervalMs: 50, timeoutMs: 20, ping: 'p', isPong: (line) => line === 'q' }),
    );
    const steps = [
      [51, 'server', 'p\n'],
      [53, 'client', 'q\n'],
      [105, 'server', 'p\n'],
    ];
    await runPrinted(await captureToMarbles(captureOf(steps)), pinging);
    await runPrinted(await captureToMarbles(captureOf(steps.slice(0, 1))), pinging);
    const reset = await captureToMarbles(captureOf([...steps, [110, 'client', RST]]));
    expect(reset).toContain("input: '53ms a 56ms #',");
    await runPrinted(reset, pinging);
  });

  it("keeps the peer's bytes as data, whatever they are", async () => {
    const nasty = [
      "'",
      '"',
      '`',
      '${x}',
      '\\',
      '\n',
      '\r',
      '\u2028',
      '\ufeff',
      '\u202e',
      '*/',
      '//',
      '\0',
      '😀',
      'é',
      "');throw 1;('",
      '$&',
    ];
    const data = fc.oneof(
      fc.string({ unit: fc.constantFrom(...nasty), minLength: 1 }),
      fc.uint8Array({ minLength: 1, maxLength: 40 }),
    );
    await checkAsync(
      60,
      fc.constantFrom('stream', 'message', 'datagram'),
      fc.boolean(),
      fc.array(data, { minLength: 1, maxLength: 5 }),
      async (framing, asBytes, given) => {
        const chunks = given.map((chunk) => (asBytes ? new Uint8Array(Buffer.from(chunk)) : chunk));
        const source = await captureToMarbles(
          ours(
            framing,
            chunks.flatMap((chunk) => [
              ['in', chunk],
              ['out', chunk],
            ]),
          ),
        );
        const seen = [];
        await runPrinted(
          source,
          respond((chunk) => (seen.push(typeof chunk === 'string' ? chunk : [...chunk]), chunk)),
        );
        expect(seen).toEqual(chunks.map((chunk) => (typeof chunk === 'string' ? chunk : [...chunk])));
        expect(source).not.toMatch(/[^\P{Cc}\n]|[\p{Cf}\p{Zl}]/u);
      },
    );
  });

  it('has letters for many chunks in one millisecond, and a limit', async () => {
    const burst = (count, gap) => Array.from({ length: count }, (_, i) => [i * gap, 'client', `${i}a\n`]);
    const replies = [
      1,
      'server',
      burst(100, 0)
        .map(([, , line]) => line.toUpperCase())
        .join(''),
    ];
    await runPrinted(await captureToMarbles(captureOf([...burst(100, 0), replies])), shout);
    await expect(captureToMarbles(file(connection(burst(2001, 1))))).rejects.toEqual(
      coded('INVALID_OPTION', /untilMs: 2000/),
    );
  });
});

describe('marbleSession', () => {
  it('checks expectOutput under TestScheduler.run too', () => {
    const run = (writes, framing) => () =>
      new TestScheduler(assertMarbles).run((helpers) =>
        marbleSession(helpers, { pipeline: respond(identity), input: 'a 1s b', framing }).expectOutput(writes),
      );
    expect(run(['ab'], 'stream')).not.toThrow();
    expect(run(['a', 'b'])).not.toThrow();
    expect(run(['ab'])).toThrow(/differs at byte 1 of message 1/);
    expect(run([], 'stream')).toThrow(/goes on at byte 0/);
    expect(run('ab')).toThrow(coded('INVALID_OPTION'));
  });

  it('has a frame span two chunks of a stream, but not two datagrams', () =>
    runMarbles((helpers) => {
      const script = { pipeline: lines(), input: 'ab', values: { b: 'b\n' } };
      marbleSession(helpers, { ...script, framing: 'stream' }).expectMessages('-x', { x: 'ab' });
      marbleSession(helpers, { ...script, framing: 'datagram' }).expectMessages('ab');
    }));
});

it('rxwire/testing still bundles for a browser', () => {
  const options = { bundle: true, write: false, platform: 'browser', external: ['rxjs'], logLevel: 'silent' };
  expect(buildSync({ ...options, entryPoints: [join(ROOT, 'src/testing.ts')] }).outputFiles[0].text).toContain(
    'replayCapture',
  );
});
