import { once } from 'node:events';
import { WebSocket } from 'ws';
import { ca, pemFiles } from '../support/certificates';
import { afterTest, scratchFolder } from '../support/harness';
import { run, start, startExample } from '../support/processes';

it('the shared port serves curl, openssl, nc and ws', async () => {
  const files = pemFiles(scratchFolder());
  const example = await startExample('shared-port.ts', { KEY: files.key, CERT: files.cert });
  const at = `127.0.0.1:${example.port}`;

  const curl = async (...args) =>
    (await run('curl', ['-sS', '--noproxy', '*', '--cacert', files.ca, '-w', '%{http_code} ', ...args])).output;
  expect(await curl(`http://${at}/health`, `https://${at}/health`, `https://${at}/other`)).toBe('200 200 404 ');
  expect(await curl('--http2', '-d', 'offers=h2c', `http://${at}/health`)).toBe('200 ');

  expect((await run('nc', ['-N', '127.0.0.1', example.port], { input: 'GET key\nhi\n' })).output).toBe('GET KEY\nHI\n');

  const openssl = start('openssl', ['s_client', '-quiet', '-verify_return_error', '-CAfile', files.ca, '-connect', at]);
  openssl.child.stdin.write('secret\n');
  await openssl.printed(/^SECRET$/m);

  for (const scheme of ['ws', 'wss']) {
    const ws = new WebSocket(`${scheme}://${at}/live`, { ca });
    afterTest(() => ws.terminate());
    await once(ws, 'open');
    ws.send(scheme);
    expect(`${(await once(ws, 'message'))[0]}`).toBe(scheme.toUpperCase());
  }
  expect(example.output).toMatch(/^Everything on port \d+\n$/);
});
