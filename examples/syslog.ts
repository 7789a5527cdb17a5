// A syslog collector for UDP and both framings of TCP. Try: logger -n 127.0.0.1 -P 5514 --tcp --octet-count hello
import { merge, pipe } from 'rxjs';
import { detectProtocol, lines, messages, octetCounted, serve, text } from 'rxwire';
import { acceptTcp, acceptUdp } from 'rxwire/node';

const port = Number(process.env.PORT ?? 5514);
const invalidText = 'replace';

// A message starts with "<", and a count with a digit. A sender may be silent for hours before its first.
const eitherFraming = detectProtocol([['<', lines({ invalidText, delimiter: ['\n', '\r\n', '\0'] })]], {
  otherwise: pipe(octetCounted(), text({ invalidText })),
  timeoutMs: Infinity,
});

const overTcp = acceptTcp({ port, onListening: ({ address }) => console.log(`TCP port ${address.port ?? 0}`) });
// Each run of logger sends from a new port, which is not worth a session.
const overUdp = acceptUdp({
  port,
  perPeer: false,
  onListening: ({ address }) => console.log(`UDP port ${address.port ?? 0}`),
});

merge(
  overTcp.pipe(serve((sender) => sender.pipe(eitherFraming, messages()))),
  overUdp.pipe(serve((all) => all.pipe(text({ invalidText }), messages()))),
).subscribe((message) => console.log(JSON.stringify(message)));
