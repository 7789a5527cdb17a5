// Lines, HTTP and WebSockets on one port, each in clear or over TLS. KEY and CERT name PEM files.
// Try: nc 127.0.0.1 7000, curl -k https://127.0.0.1:7000/health, or openssl s_client -connect 127.0.0.1:7000
import { readFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { pipe } from 'rxjs';
import { detectProtocol, lines, respond, serve, text } from 'rxwire';
import { acceptTcp, acceptWebSocket, handToHttp, looksLikeHttp, looksLikeTls, secure } from 'rxwire/node';

const [key, cert] = [process.env.KEY ?? 'key.pem', process.env.CERT ?? 'cert.pem'].map((path) => readFileSync(path));
const shout = respond<string, string>((line) => line.toUpperCase());

const server = createServer(({ url }, response) => response.writeHead(url === '/health' ? 200 : 404).end());
acceptWebSocket({ server, path: '/live' })
  .pipe(serve((tab) => tab.pipe(text(), shout)))
  .subscribe();

// Every client here speaks first, so none is judged by its silence.
const timeoutMs = Infinity;
const httpOrLines = detectProtocol([[looksLikeHttp, handToHttp(server)]], {
  otherwise: pipe(lines(), shout),
  timeoutMs,
});
const tlsOrClear = detectProtocol([[looksLikeTls, pipe(secure({ key, cert }), httpOrLines)]], {
  otherwise: httpOrLines,
  timeoutMs,
});

acceptTcp({
  port: Number(process.env.PORT ?? 7000),
  onListening: ({ address }) => console.log(`Everything on port ${address.port ?? 0}`),
})
  .pipe(serve(tlsOrClear))
  .subscribe();
