import { createSocket } from 'node:dgram';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { pipe } from 'rxjs';
import { contentLength, json, respond } from 'rxwire';
import { StreamMessageReader, StreamMessageWriter, createMessageConnection } from 'vscode-jsonrpc/node';
import { connect } from 'node:net';
import { afterTest, listen, scratchFolder, until } from '../support/harness';
import { run, startExample } from '../support/processes';

it('the HL7 example acknowledges mllp_send', async () => {
  const example = await startExample('hl7.ts');
  const file = join(scratchFolder(), 'messages.hl7');
  const message = (id) => `MSH|^~\\&|LAB|WARD|EHR|MAIN|20260101120000||ORU^R01|${id}|P|2.5\nOBX|1|ST|NOTE||37 °C\n`;
  writeFileSync(file, message('A1') + message('A2'));
  const { code, output } = await run('mllp_send', ['--loose', '-p', example.port, '-f', file, '127.0.0.1']);
  expect([
    code,
    output.match(/MSH\|\^~\\+&\|EHR\|MAIN\|LAB\|WARD|MSA\|AA\|A\d/g).map((part) => part.slice(-2)),
  ]).toEqual([0, ['RD', 'A1', 'RD', 'A2']]);
  await example.printed(/"type":"ORU\^R01","id":"A2"/);
});

describe('the syslog example', () => {
  async function collector() {
    const example = await startExample('syslog.ts');
    const portOf = async (name) => Number((await example.printed(new RegExp(`${name} port (\\d+)`)))[1]);
    return Object.assign(example, { tcp: await portOf('TCP'), udp: await portOf('UDP') });
  }

  it('takes what logger sends over UDP and in both framings of TCP', async () => {
    const example = await collector();
    const ways = [
      [example.udp, '--udp'],
      [example.tcp, '--tcp'],
      [example.tcp, '--tcp', '--octet-count'],
      [example.tcp, '--tcp', '--rfc3164'],
    ];
    for (const [i, [port, ...flags]] of ways.entries()) {
      const input = Buffer.concat([Buffer.from(`first ${i} é\nsecond ${i} `), Buffer.of(0xff, 10)]);
      expect((await run('logger', ['-n', '127.0.0.1', '-P', port, ...flags], { input })).code).toBe(0);
      await example.printed(new RegExp(`^"<13>[^\\n]* first ${i} é"\\n"<13>[^\\n]* second ${i} \ufffd"$`, 'm'));
    }
  });

  it('loses nothing of 15,000 senders that each send once', async () => {
    const example = await collector();
    for (let sent = 0; sent < 15_000;) {
      for (const end = sent + 100; sent < end; sent++) {
        const socket = createSocket('udp4').bind(0, `127.0.${1 + (sent >> 8)}.${sent & 255}`);
        socket.send(`<13>${sent}`, example.udp, '127.0.0.1', () => socket.close());
      }
      await until(() => example.output.includes(`>${sent - 1}"`));
    }
    await until(() => example.output.match(/<13>/g).length === 15_000);
    expect(example.output).not.toContain('rxwire:');
  });
});

it('contentLength speaks with vscode-jsonrpc', async () => {
  const protocol = pipe(
    contentLength(),
    json(),
    respond(({ id, params }) => ({ jsonrpc: '2.0', id, result: params })),
  );
  const socket = connect((await listen(protocol)).port, '127.0.0.1');
  const peer = createMessageConnection(new StreamMessageReader(socket), new StreamMessageWriter(socket));
  afterTest(() => (peer.dispose(), socket.destroy()));
  peer.listen();
  const documents = [{ text: 'é€😀\r\n\r\nContent-Length: 1' }, { text: 'x'.repeat(2e6) }, {}];
  expect(await Promise.all(documents.map((document) => peer.sendRequest('echo', document)))).toEqual(documents);
});
