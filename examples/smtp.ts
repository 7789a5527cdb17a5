// An SMTP server that takes mail only after STARTTLS, and prints it.
//   openssl req -x509 -newkey rsa:2048 -nodes -subj /CN=localhost -keyout key.pem -out cert.pem
//   TLS_KEY=key.pem TLS_CERT=cert.pem npx ts-node examples/smtp.ts
//   swaks --tls --server 127.0.0.1:2525 --to you@example.com
import { readFileSync } from 'node:fs';
import { tap } from 'rxjs';
import { detectIdle, lines, respondMany, serve, type ByteSession, type Channel } from 'rxwire';
import { acceptTcp, startTls } from 'rxwire/node';

const MAX_MAIL_SIZE = 1024 * 1024;

function smtp(session: ByteSession) {
  let mail: { from: string; to: string[]; body?: string } | undefined;

  function takeBody(line: string, { from, to, body = '' }: NonNullable<typeof mail>): string[] {
    const tooLarge = body.length > MAX_MAIL_SIZE;
    if (line !== '.') {
      if (!tooLarge) mail = { from, to, body: `${body}${line.replace(/^\./, '')}\n` };
      return [];
    }
    mail = undefined;
    if (tooLarge) return [`552 Mail is limited to ${MAX_MAIL_SIZE} bytes`];
    console.log(JSON.stringify({ from, to, body }));
    return ['250 Accepted'];
  }

  function handle(line: string, channel: Channel<string>): string[] {
    if (mail?.body !== undefined) return takeBody(line, mail);
    const verb = line.split(' ', 1)[0].toUpperCase();
    const address = /<(.*)>/.exec(line)?.[1];
    if (verb === 'QUIT') {
      channel.close();
      return ['221 Bye'];
    }
    if (verb === 'EHLO' || verb === 'RSET') mail = undefined;
    if (verb === 'EHLO') return channel.tls ? ['250 rxwire'] : ['250-rxwire', '250 STARTTLS'];
    if (verb === 'STARTTLS' && !channel.tls) {
      channel.write('220 Go ahead');
      startTls(channel);
      return [];
    }
    if (!channel.tls) return ['530 Use STARTTLS first'];
    if (verb === 'MAIL' && address !== undefined) mail = { from: address, to: [] };
    else if (verb === 'RCPT' && address && mail && mail.to.length < 100) mail.to.push(address);
    else if (verb === 'DATA' && mail?.to.length) {
      mail.body = '';
      return ['354 End with a line that is only a dot'];
    } else if (verb !== 'NOOP' && verb !== 'RSET') return ['503 Not now'];
    return ['250 OK'];
  }

  return session.pipe(
    detectIdle({ readerMs: 300_000 }),
    lines({ delimiter: '\r\n', maxLength: 1000, encoding: 'latin1' }),
    tap(({ type, channel }) => {
      if (type === 'opened') channel.write('220 rxwire ESMTP');
      else if (type === 'idle') channel.close();
    }),
    respondMany(handle),
  );
}

const [key, cert] = [process.env.TLS_KEY ?? 'key.pem', process.env.TLS_CERT ?? 'cert.pem'].map((path) =>
  readFileSync(path),
);

acceptTcp({
  port: Number(process.env.PORT ?? 2525),
  tls: { key, cert, start: 'manual' },
  onListening: ({ address }) => console.log(`SMTP on port ${address.port ?? 0}`),
})
  .pipe(serve(smtp))
  .subscribe();
