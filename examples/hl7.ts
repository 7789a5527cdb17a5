// Takes HL7 v2 messages over MLLP, and acknowledges each. Try: mllp_send --loose -p 2575 -f message.hl7 127.0.0.1
import { enclosed, parseWith, respond, serve, text } from 'rxwire';
import { acceptTcp } from 'rxwire/node';

/** MSH's fourth character is the message's field separator, and counts as its field 1. */
function headerOf(message: string) {
  const [segment] = message.split(/[\r\n]/, 1);
  const separator = segment.charAt(3);
  const fields = ['MSH', separator, ...segment.split(separator).slice(1)];
  if (!segment.startsWith('MSH') || fields.length <= 12) throw new Error('it has no whole MSH segment');
  return fields;
}

function acknowledge(msh: string[]): string {
  console.log(JSON.stringify({ type: msh[9], id: msh[10], from: msh[3] }));
  const time = new Date().toISOString().replace(/\D/g, '').slice(0, 14);
  const header = ['MSH', msh[2], msh[5], msh[6], msh[3], msh[4], `${time}+0000`, '', 'ACK', msh[10], msh[11], msh[12]];
  return `${header.join(msh[1])}\r${['MSA', 'AA', msh[10]].join(msh[1])}\r`;
}

acceptTcp({
  port: Number(process.env.PORT ?? 2575),
  onListening: ({ address }) => console.log(`HL7 on port ${address.port ?? 0}`),
})
  .pipe(
    serve((session) =>
      session.pipe(enclosed({ start: '\x0b', end: '\x1c\r' }), text(), parseWith(headerOf), respond(acknowledge)),
    ),
  )
  .subscribe();
