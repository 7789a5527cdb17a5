import { delimited, lengthPrefixed, lines } from 'rxwire';
import { hex, unhex } from '../support/harness';
import { decode, decodeEveryWay, encode } from '../support/scripted';
import { vectors } from '../support/vectors';

const make = { lines, lengthPrefixed, delimited: ({ delimiter }) => delimited({ delimiter: unhex(delimiter) }) };

it.each(vectors.filter(({ codec }) => codec))(
  '$codec $options agrees with $by (%#)',
  ({ codec, options, wire, messages }) => {
    const filter = make[codec](options);
    const [show, parse] = codec === 'lines' ? [String, String] : [hex, unhex];
    expect(decodeEveryWay(filter, unhex(wire), show)).toEqual({ messages, codes: [] });
    expect(decode(filter, [encode(filter, messages.map(parse))]).messages.map(show)).toEqual(messages);
  },
);
