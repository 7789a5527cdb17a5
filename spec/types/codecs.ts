// How codecs of one's own fit together. Checked by `npm run typecheck`.
import { identity, pipe } from 'rxjs';
import {
  checksum,
  codec,
  demuxCodec,
  detectProtocol,
  generatorCodec,
  json,
  lines,
  octetCounted,
  respond,
  text,
  type ByteSession,
  type Data,
  type Filter,
  type Session,
} from 'rxwire';
import { secure } from 'rxwire/node';

declare const session: ByteSession;

const framer = codec(() => ({
  decode: (input) => (input.length > input.getUint8(0) ? input.read(input.getUint8()) : undefined),
  encode: (body: Uint8Array) => Uint8Array.of(body.length, ...body),
}));
const stepwise = codec(() =>
  generatorCodec({
    *decode(read) {
      return yield* read.bytes(yield* read.uint(1));
    },
    encode: (body: Uint8Array) => Uint8Array.of(body.length, ...body),
  }),
);
const shout = respond<string, string>((line) => line.toUpperCase());

session.pipe(framer, text(), shout);
session.pipe(stepwise, checksum({ algorithm: 'xor' }), json());
session.pipe(stepwise, text(), json());
export const annotated: Filter<Data, Data, Uint8Array, Uint8Array> = framer;
export const textual: Filter<Data, Data, string, string> = text();
// @ts-expect-error Only text() knows to give this encoder bytes.
session.pipe(framer, json());
// @ts-expect-error The same.
session.pipe(framer).subscribe(({ channel }) => channel.write('text'));

const int8s = () => generatorCodec({ decode: (read) => read.int(1) });
export const readOnly: Session<number, Data> = session.pipe(codec(int8s));
export const several: Session<number, never> = session.pipe(
  codec(() => demuxCodec({ codecs: { 0: int8s() }, typeOfFrame: () => 0 })),
);
session.pipe(
  codec(() => ({ decode: (input) => input.getUint8() })),
  respond((byte) => byte.toFixed()),
);
// @ts-expect-error There is no encoder for numbers.
session.pipe(codec(int8s)).subscribe(({ channel }) => channel.write(1));

export const eitherFraming: Session<string> = session.pipe(
  detectProtocol([[(start) => start[0] !== 0x3c, pipe(octetCounted(), text())]], { otherwise: lines() }),
);
session.pipe(detectProtocol([['\x16\x03', secure()]], { otherwise: identity }), lines(), shout);
export const mixed: Session<string | Uint8Array, string> = session.pipe(
  detectProtocol([
    ['a', lines()],
    ['b', octetCounted()],
  ]),
);
