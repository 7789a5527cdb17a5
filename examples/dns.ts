// A DNS server for a few names, over UDP. Try: dig @127.0.0.1 -p 5300 meter.test
import { IoBuffer, respond, serve } from 'rxwire';
import { acceptUdp } from 'rxwire/node';

const ZONE = new Map([
  ['meter.test', [192, 0, 2, 1]],
  ['gateway.test', [192, 0, 2, 2]],
]);
const [TYPE_A, CLASS_IN] = [1, 1];
const [IS_RESPONSE, AUTHORITATIVE, RECURSION_DESIRED] = [0x8000, 0x0400, 0x0100];
const [FORMAT_ERROR, NO_SUCH_NAME, NOT_IMPLEMENTED] = [1, 3, 4];
const HEADER_SIZE = 12;

function readQuestion(query: IoBuffer) {
  const labels: string[] = [];
  for (let label; (label = query.getPrefixedString({ prefixSize: 1, encoding: 'latin1' })) !== '';) labels.push(label);
  const [type, kind] = [query.getUint16(), query.getUint16()];
  const bytes = query.getBytes(query.position - HEADER_SIZE, HEADER_SIZE);
  return { name: labels.join('.').toLowerCase(), wantsAddress: type === TYPE_A && kind === CLASS_IN, bytes };
}

function answer(datagram: Uint8Array): Uint8Array | undefined {
  if (datagram.length < HEADER_SIZE) return undefined;
  const query = IoBuffer.wrap(datagram).skip(HEADER_SIZE);
  const flags = query.getUint16(2);
  if (flags & IS_RESPONSE) return undefined;
  const header = (code: number, questions = 0, answers = 0) =>
    IoBuffer.allocate(64, { autoExpand: true })
      .putUint16(query.getUint16(0))
      .putUint16(IS_RESPONSE | AUTHORITATIVE | (flags & RECURSION_DESIRED) | code)
      .putUint16(questions)
      .putUint16(answers)
      .fill(4);
  if (flags >> 11 !== 0 || query.getUint16(4) !== 1) return header(NOT_IMPLEMENTED).flip().toBytes();
  let question;
  try {
    question = readQuestion(query);
  } catch {
    return header(FORMAT_ERROR).flip().toBytes();
  }
  const address = ZONE.get(question.name);
  const reply = header(address ? 0 : NO_SUCH_NAME, 1, address && question.wantsAddress ? 1 : 0).putBytes(
    question.bytes,
  );
  if (address && question.wantsAddress) {
    // The name is a pointer to the question's; then type, class, time to live, and the address.
    reply
      .putUint16(0xc000 | HEADER_SIZE)
      .putUint16(TYPE_A)
      .putUint16(CLASS_IN)
      .putUint32(60)
      .putUint16(4)
      .putBytes(Uint8Array.from(address));
  }
  return reply.flip().toBytes();
}

acceptUdp({
  port: Number(process.env.PORT ?? 5300),
  expiryMs: 1000,
  onListening: ({ address }) => console.log(`DNS on port ${address.port ?? 0}`),
})
  .pipe(serve((session) => session.pipe(respond(answer))))
  .subscribe();
