import { lines, respond, transmit } from 'rxwire';
import { connectTcp, secure } from 'rxwire/node';
import { ca, localhost, pemFiles } from '../support/certificates';
import { freePort, listen, record, scratchFolder } from '../support/harness';
import { run, start, startExample } from '../support/processes';

describe.each(['option', 'filter'])('TLS by %s', (form) => {
  it.each(['-tls1_2', '-tls1_3'])('serves openssl s_client %s, and ends with close_notify', async (version) => {
    const files = pemFiles(scratchFolder());
    const tls = { ...localhost, ALPNProtocols: ['echo'] };
    const layers = form === 'filter' ? [secure(tls)] : [];
    const once = respond((line, channel) => {
      channel.close();
      return `+${line}`;
    });
    const { port } = await listen(
      (session) => session.pipe(...layers, lines(), once),
      form === 'option' ? { tls } : {},
    );
    const flags = [
      '-connect',
      `127.0.0.1:${port}`,
      '-CAfile',
      files.ca,
      '-verify_return_error',
      '-alpn',
      'echo',
      '-ign_eof',
      '-msg',
      version,
    ];
    const { code, output } = await run('openssl', ['s_client', ...flags], { input: 'hello\n' });
    for (const expected of [/ALPN protocol: echo/, /^\+hello$/m, /<<< .*close_notify/])
      expect(output).toMatch(expected);
    expect(code).toBe(0);
  });

  it('talks to openssl s_server, with a client certificate', async () => {
    const files = pemFiles(scratchFolder());
    const port = await freePort();
    const flags = [
      '-accept',
      `127.0.0.1:${port}`,
      '-key',
      files.key,
      '-cert',
      files.cert,
      '-CAfile',
      files.ca,
      '-Verify',
      1,
      '-verify_return_error',
      '-rev',
    ];
    await start('openssl', ['s_server', ...flags]).printed(/ACCEPT/);
    const tls = { ca, ...localhost };
    const session = form === 'option' ? connectTcp({ port, tls }) : connectTcp({ port }).pipe(secure(tls));
    expect(await record(session.pipe(lines(), transmit(['stressed']))).received(1)).toEqual(['desserts']);
  });
});

it('the SMTP example takes mail from swaks --tls, and none in clear', async () => {
  const files = pemFiles(scratchFolder());
  const server = await startExample('smtp.ts', { TLS_KEY: files.key, TLS_CERT: files.cert });
  const swaks = (...flags) =>
    run('swaks', [
      '--server',
      `127.0.0.1:${server.port}`,
      '--helo',
      'client.test',
      '--from',
      'a@example.com',
      '--to',
      'b@example.com',
      '--body',
      '.dotted',
      ...flags,
    ]);
  expect((await swaks()).output).toMatch(/530 Use STARTTLS/);
  expect(await swaks('--tls', '--tls-verify', '--tls-ca-path', files.ca)).toEqual({
    code: 0,
    output: expect.stringMatching(/TLS started[^]*250 Accepted/),
  });
  await server.printed(/"to":\["b@example.com"\].*\\n\.dotted\\n/);
});
