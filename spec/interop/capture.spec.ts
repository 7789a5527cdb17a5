import { mkdtempSync, readFileSync, readdirSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir, userInfo } from 'node:os';
import { join } from 'node:path';
import { transformSync } from 'esbuild';
import { identity, pipe } from 'rxjs';
import { defineFilter, lines, respond, text, transmit } from 'rxwire';
import { capture, connectTcp } from 'rxwire/node';
import { connectSerial } from 'rxwire/serial';
import { replayCapture } from 'rxwire/testing';
import { modbusRtuServer, modbusServer } from '../../examples/modbus/protocol';
import { mqttClient } from '../../examples/mqtt/client';
import { LINKS, connection, file } from '../capture/packets';
import { recordingOf, storyOf } from '../capture/steps';
import { cable } from '../support/cable';
import { pemFiles } from '../support/certificates';
import { blocksOf, read } from '../support/docs';
import { coded, dial, freePort, listen, numbers, record, scratchFolder, until } from '../support/harness';
import { ROOT, run, runScript, start } from '../support/processes';
import { project } from '../support/project';
import { transports } from '../support/transports';

const shout = pipe(
  lines(),
  respond((line) => line.toUpperCase()),
);
const newPath = () => join(scratchFolder(), 'a.pcapng');
const replay = (path, options) => replayCapture(readFileSync(path), options);

async function tool(command, ...args) {
  const { code, output } = await run(command, args);
  expect([code, code && output]).toEqual([0, 0]);
  return output.replace(/^Running as user.*\n/m, '');
}

/** The values of `field` in all packets. Nothing may be malformed, or get a remark but on the opening and closing. */
async function dissect(path, field, ...flags) {
  const checks = ['ip', 'tcp', 'udp'].flatMap((protocol) => ['-o', `${protocol}.check_checksum:TRUE`]);
  const fields = ['_ws.expert.message', '_ws.malformed', field].flatMap((name) => ['-e', name]);
  const output = await tool(
    'tshark',
    '-n',
    '-r',
    path,
    ...checks,
    ...flags,
    '-T',
    'fields',
    '-E',
    'aggregator=|',
    ...fields,
  );
  const rows = output.split('\n').map((row) => row.split('\t'));
  const remarks = rows.flatMap(([expert, malformed = '']) => [...expert.split('|'), malformed]);
  const harmless = /^$|^Connection (establish|finish)|^This frame (initiates|undergoes) the connection closing/;
  expect(remarks.filter((remark) => !harmless.test(remark))).toEqual([]);
  return rows.flatMap((row) => row[2]?.split('|') ?? []).filter(Boolean);
}

describe('tshark dissects our captures with no complaint', () => {
  it('Modbus from mbpoll, in several sessions', async () => {
    const path = newPath();
    const server = await listen(pipe(capture({ path, serverPort: 502 }), modbusServer(new Uint16Array(9))));
    await tool('mbpoll', '-p', server.port, '-1', '-r', 1, '127.0.0.1', 300, 4000);
    await tool('mbpoll', '-p', server.port, '-1', '-r', 1, '-c', 3, '127.0.0.1');
    await (await server.session(1)).event('closed');
    expect(await dissect(path, 'modbus.regval_uint16')).toEqual(['300', '4000', '300', '4000', '0']);
    expect((await tool('tcpdump', '-n', '-r', path)).match(/\.502: Flags \[P\.\]/g).length).toBe(2);
    await replay(path, { connection: 2, pipeline: modbusServer(Uint16Array.of(300, 4000, 0)) });
    await expect(replay(path, { connection: 2, pipeline: modbusServer(Uint16Array.of(300, 4001, 0)) })).rejects.toThrow(
      /differs at byte 12/,
    );
  });

  it('Modbus RTU from mbpoll, on a serial line', async () => {
    const [path, { paths }] = [newPath(), await cable()];
    const device = () => modbusRtuServer(1, Uint16Array.of(7, 8));
    await record(connectSerial({ path: paths[0], baudRate: 115_200 }).pipe(capture({ path }), device())).event(
      'opened',
    );
    await tool('mbpoll', '-m', 'rtu', '-b', 115_200, '-P', 'none', '-o', 10, '-1', '-c', 2, paths[1]);
    expect((await dissect(path, 'tcp.payload')).join('')).toMatch(/^010300000002.{4}01030400070008.{4}$/);
    expect((await replay(path, { pipeline: device() })).length).toBe(1);
  });

  it('MQTT inside TLS with Mosquitto, with a message above 64 KiB', async () => {
    const [path, port, folder] = [newPath(), await freePort(), scratchFolder()];
    const pems = pemFiles(folder);
    const settings = [
      `listener ${port} 127.0.0.1`,
      `certfile ${pems.cert}`,
      `keyfile ${pems.key}`,
      'allow_anonymous true',
      `user ${userInfo().username}`,
    ];
    writeFileSync(join(folder, 'conf'), `${settings.join('\n')}\n`);
    await start('/usr/sbin/mosquitto', ['-c', join(folder, 'conf')]).printed(/running/);
    async function talk(session) {
      const client = mqttClient(session, { clientId: 'ours', topics: [] });
      await client.publish('small', 'x');
      await client.publish('large', 'x'.repeat(200_000));
      await client.close();
    }
    // Mosquitto closes at DISCONNECT. If our close_notify were waiting there unread, that would be a reset.
    const closeSecond = defineFilter((context) => ({ peerEnded: context.hold('close') }));
    const link = connectTcp({ port, tls: { ca: readFileSync(pems.ca) } });
    await talk(link.pipe(capture({ path, serverPort: 1883 }), closeSecond));
    expect(await dissect(path, 'mqtt.msgtype')).toEqual(['1', '2', '3', '4', '3', '4', '14']);
    expect(await dissect(path, 'mqtt.topic')).toEqual(['small', 'large']);
    await replay(path, { pipeline: talk });
  });

  it('DNS from dig', async () => {
    const source = read('examples/dns.ts')
      .replace('{ acceptUdp }', '{ acceptUdp, capture }')
      .replace('pipe(respond(', "pipe(capture({ path: 'dns.pcapng', serverPort: 53 }), respond(");
    const cwd = project({ 'dns.js': transformSync(source, { loader: 'ts' }).code });
    const [, port] = await start(process.execPath, ['dns.js'], { cwd, env: { PORT: '0' } }).printed(/port (\d+)/);
    // A reply may reach dig before it reaches the file, but is there before the next query is answered.
    for (const name of ['meter.test', 'gateway.test', 'missing.test'])
      await tool('dig', '@127.0.0.1', '-p', port, '+tries=1', name);
    expect(await dissect(join(cwd, 'dns.pcapng'), 'dns.a')).toEqual(['192.0.2.1', '192.0.2.2']);
  });

  it('every kind of link in one file, IPv6 too, with megabytes one way', async () => {
    const path = newPath();
    const links = [...transports, { ...transports[0], options: { host: '::1' } }];
    for (const { name, accept, connect, layer, options } of links) {
      const server = await listen(
        pipe(
          layer?.server ?? identity,
          capture({ path, serverPort: 7777 }),
          respond((bytes) => bytes),
        ),
        options,
        accept,
      );
      const data = Buffer.alloc(name === 'udp' ? 1001 : 1_500_001, 'abc');
      const client = record(connect(server.address).pipe(layer?.client ?? identity, transmit([data])));
      await until(() => client.messages.reduce((sum, { length }) => sum + length, 0) === data.length);
      client.channel.close();
      if (name !== 'udp') await (await server.session()).event('closed');
    }
    const lengths = await dissect(path, 'data.len', '-d', 'tcp.port==7777,data', '-d', 'udp.port==7777,data');
    expect(lengths.reduce((sum, length) => sum + Number(length), 0)).toBe(2 * (1001 + (links.length - 1) * 1_500_001));
  });

  it('a capture that has reached its limit, also after editcap has rewritten it', async () => {
    const [path, copy] = [newPath(), newPath()];
    const errors = [];
    const { port } = await listen(
      pipe(capture({ path, maxBytes: 1500, serverPort: 7777, onError: (error) => errors.push(error) }), shout),
    );
    const peer = await dial(port);
    for (let i = 1; errors.length === 0; i++) await (peer.socket.write('a\n'), until(() => peer.size === 2 * i));
    expect((await dissect(path, 'tcp.payload', '-d', 'tcp.port==7777,data')).slice(0, 2)).toEqual(['610a', '410a']);
    await tool('editcap', path, copy);
    expect(recordingOf(readFileSync(copy)).steps).toEqual(recordingOf(readFileSync(path)).steps);
  });
});

it('tshark reads the files that the unit tests build as they are meant', async () => {
  const folder = scratchFolder();
  const paths = Object.keys(LINKS).flatMap((link, i) =>
    [4, 6].map((version) => {
      const packets = connection([[1, 'client', 'hi']], { version, extension: true, ports: [50_000 + i, 7777] });
      const path = join(folder, `${i}-${version}`);
      writeFileSync(path, file(packets, { link, big: version === 6, nano: i % 2, format: i % 3 ? 'pcap' : 'pcapng' }));
      return path;
    }),
  );
  const merged = join(folder, 'merged');
  await tool('mergecap', '-a', '-w', merged, ...paths);
  const seen = await tool(
    'tshark',
    '-r',
    merged,
    '-Y',
    'tcp.len > 0',
    '-T',
    'fields',
    '-e',
    'frame.time_epoch',
    '-e',
    'tcp.payload',
  );
  expect(seen).toBe('1714953600.001000000\t6869\n'.repeat(paths.length));
  for (const i of paths.keys()) expect(storyOf(readFileSync(merged), { connection: i + 1 })).toEqual(['client: hi']);
});

describe("other programs' captures", () => {
  const folder = mkdtempSync(join(tmpdir(), 'rxwire-'));
  const LINES = numbers(20_000).map((i) => `line ${i}`);
  let recorded;
  afterAll(() => rmSync(folder, { recursive: true }));

  async function sniffed(name) {
    // As a user other than root, so that tcpdump has no privileges to drop.
    const namespace = ['--user', '--map-user=1', '--map-group=1', '--keep-caps', '--net', '--pid', '--kill-child'];
    recorded ??= run('unshare', [...namespace, process.execPath, join(ROOT, 'spec/fixtures/sniffed.cjs')], {
      cwd: folder,
    });
    const { code, output } = await recorded;
    expect([code, code && output]).toEqual([0, 0]);
    return join(folder, name);
  }

  async function edited(flags, ...packets) {
    const path = newPath();
    await tool('editcap', ...flags, await sniffed('ethernet.pcap'), path, ...packets);
    return path;
  }

  async function replaysAll(path) {
    for (const port of [7000, 7001, 7004])
      expect((await replay(path, { port, pipeline: shout })).join()).toBe(LINES.join());
    const upper = pipe(
      text(),
      respond((datagram) => datagram.toUpperCase()),
    );
    for (const port of [7002, 7003])
      expect(await replay(path, { port, pipeline: upper })).toEqual([LINES.join('\n').slice(0, 5000)]);
  }

  const framesOf = async (filter) =>
    (await tool('tshark', '-r', await sniffed('ethernet.pcap'), '-Y', filter, '-T', 'fields', '-e', 'frame.number'))
      .split('\n')
      .filter(Boolean);

  it.each(['ethernet.pcap', 'cooked.pcap', 'cooked2-nano.pcap', 'two-interfaces.pcapng'])(
    '%s replays',
    async (name) => {
      await replaysAll(await sniffed(name));
    },
    60_000,
  );

  it('these have segments out of order, fragments, and segments longer than the link takes', async () => {
    for (const filter of ['tcp.analysis.lost_segment', 'ip.fragment', 'ipv6.fragment', 'tcp.len > 1500'])
      expect([filter, (await framesOf(filter)).length > 0]).toEqual([filter, true]);
  });

  it.each([['-F pcapng'], ['-F nsecpcap'], ['-C 14 -L -T rawip']])('editcap %s replays', async (flags) => {
    await replaysAll(await edited(flags.split(' ')));
  });

  it('the client can be played too', async () => {
    const pipeline = pipe(lines(), transmit(LINES, { whenDone: 'end' }));
    const replies = await replay(await sniffed('ethernet.pcap'), { port: 7004, side: 'client', pipeline });
    expect(replies.join()).toBe(LINES.join().toUpperCase());
  });

  it('a packet that is taken out, a short snap length and another link type are named', async () => {
    const [lost] = await framesOf('tcp.dstport == 7000 && tcp.len > 0');
    for (const [path, problem] of [
      [await edited([], lost), /hole: \d+ bytes from the client are missing after its first 0/],
      [await edited(['-s', 96]), /has only 30 of its \d+ bytes/],
      [await edited(['-T', 'ppp']), /link type 9 \(PPP\)/],
    ])
      await expect(replay(path, { port: 7000, pipeline: shout })).rejects.toEqual(coded('UNREADABLE_CAPTURE', problem));
  });
});

describe('in a process of its own', () => {
  const server = (path, handler) => `
    wire.acceptTcp({ port: 0, onListening: ({ address }) => console.log('port', address.port) })
      .pipe(wire.serve((session) => session.pipe(wire.capture({ path: ${JSON.stringify(path)} }), wire.lines(), wire.respond(${handler}))))
      .subscribe();`;
  const PRELUDE = "const wire = { ...require('rxwire'), ...require('rxwire/node') };";

  it.each([
    ['exits', 'process.exit(1)'],
    ['is killed', "process.kill(process.pid, 'SIGKILL')"],
    ['hangs', "require('fs').writeSync(1, 'stuck'); for (;;);"],
  ])('the input on which it %s is in the file', async (_, fault) => {
    const path = newPath();
    const handler = `(line) => { if (line === 'bad') { ${fault} } return line; }`;
    const program = start(process.execPath, ['-e', PRELUDE + server(path, handler)]);
    const peer = await dial(Number((await program.printed(/port (\d+)/))[1]));
    peer.socket.write('good\n');
    await until(() => peer.text === 'good\n');
    peer.socket.write('bad\n');
    await until(() => program.output.includes('stuck') || peer.socket.destroyed);
    await program.kill();
    expect(storyOf(readFileSync(path))).toEqual(['client: good\n', 'server: good\n', 'client: bad\n']);
  });

  it('each worker of a cluster has a file of its own', async () => {
    const cwd = project({
      'main.cjs': `${PRELUDE} const cluster = require('node:cluster');
        if (cluster.isPrimary) { cluster.fork(); cluster.fork(); } else { ${server('out/a.pcapng', '(line) => line')} }`,
    });
    const program = start(process.execPath, ['main.cjs'], { cwd });
    const [, port] = await program.printed(/port (\d+)[^]*port/);
    for (const line of numbers(6)) {
      const peer = await dial(Number(port));
      peer.socket.end(`${line}\n`);
      await peer.closed;
    }
    expect(readdirSync(join(cwd, 'out')).sort()).toEqual(['a-2.pcapng', 'a.pcapng']);
    const payloads = [];
    for (const name of ['a.pcapng', 'a-2.pcapng'])
      payloads.push(...(await dissect(join(cwd, 'out', name), 'tcp.payload', '-d', `tcp.port==${port},data`)));
    expect(payloads.sort()).toEqual(numbers(6).flatMap((line) => [`3${line}0a`, `3${line}0a`]));
  });

  it('a full disk stops the capture at a whole packet, and not the session', async () => {
    const [disk, copy] = [scratchFolder(), newPath()];
    const script = `${PRELUDE}
      const onError = (error) => console.log(error.code, error.cause.code);
      const echo = (session) => session.pipe(wire.capture({ path: process.argv[1] + '/a', onError }), wire.respond((bytes) => bytes));
      const server = wire.acceptPipe({ name: 'a' }).pipe(wire.serve(echo)).subscribe();
      const client = wire.createClient(wire.connectPipe({ name: 'a' }));
      (async () => {
        for (let i = 0; i < 100; i++) await client.request('x'.repeat(1000));
        await client.close();
        server.unsubscribe();
        console.log('answered');
      })();`;
    const steps = 'mount -t tmpfs -o size=16k none "$1" && "$2" -e "$3" "$1" && cp "$1/a" "$4"';
    const result = await run('unshare', [
      '--user',
      '--map-root-user',
      '--mount',
      'sh',
      '-c',
      steps,
      'sh',
      disk,
      process.execPath,
      script,
      copy,
    ]);
    expect(result).toEqual({ code: 0, output: 'CAPTURE_STOPPED ENOSPC\nanswered\n' });
    expect((await dissect(copy, 'tcp.payload')).length).toBeGreaterThan(10);
    expect((await replay(copy, { pipeline: respond(identity) })).length).toBeGreaterThan(5);
  });

  it('a connection of 120,000 exchanges replays', async () => {
    const script = `
      const { encodePcapng } = require('./dist/cjs/capture/pcapng-writer');
      const records = Array.from({ length: 240000 }, (_, at) => ({ at, type: 'data', data: 'a', direction: at % 2 ? 'out' : 'in' }));
      const file = encodePcapng({ id: 1, transport: 'tcp', side: 'server', framing: 'stream', openedAt: 0 }, records);
      require('rxwire/testing').replayCapture(file, { pipeline: wire.respond((a) => a) }).then(({ length }) => console.log(length));`;
    expect(await runScript(script)).toEqual({ code: 0, output: '120000\n' });
  }, 120_000);
});

it('the manual leads from a fault to a test that fails, and then passes', async () => {
  const port = await freePort();
  const page = read('docs/capture.md').replaceAll('7000', `${port}`);
  const [faulty, server, shown, fixed] = blocksOf(page).map(({ code }) => code);
  const [[print], [failure], [replaying]] = ['sh', 'text', 'js'].map((kind) =>
    blocksOf(page, kind).map(({ code }) => code),
  );
  const cwd = project({ 'meter.js': faulty, 'server.js': server, 'replay.js': replaying });
  await start(process.execPath, ['server.js'], { cwd }).printed(/Listening/);
  const meter = await dial(port);
  meter.socket.write('hall=19\n');
  await until(() => meter.text === 'OK\n');
  meter.socket.end('attic=21,5\n');
  await meter.closed;
  expect(await run(process.execPath, ['replay.js'], { cwd })).toEqual({ code: 0, output: '' });

  const printed = await run('sh', ['-c', print], { cwd });
  const pasted = `${shown.split('\n', 3).join('\n')}\n${printed.output}`;
  const edited = pasted.replace("'ERROR\\n'", "'OK\\n'");
  const timeless = (source) => source.replace(/the session with .*Z|input: .*|at \d+ ms/g, '').trim();
  expect(timeless(edited)).toBe(timeless(shown));
  async function test(source, pipeline) {
    writeFileSync(join(cwd, 'meter.test.js'), source);
    writeFileSync(join(cwd, 'meter.js'), pipeline);
    const { code, output } = await run(process.execPath, ['meter.test.js'], { cwd });
    return [code, failure.split('\n').every((line) => output.includes(line))];
  }
  expect(await test(pasted, faulty)).toEqual([0, false]);
  expect(await test(edited, faulty)).toEqual([1, true]);
  expect(await test(edited, fixed)).toEqual([0, false]);
});
