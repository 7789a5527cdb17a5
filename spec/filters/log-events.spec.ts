import { logEvents } from 'rxwire';
import { marbles } from '../support/marbles';

it.each([
  ['a bigint', { id: 2n ** 63n }, '{"id":"9223372036854775808"}'],
  ['a Map and a Set', new Map([['a', new Set([1])]]), '[["a",[1]]]'],
  ['bytes', { a: Buffer.from('hi'), b: Uint8Array.of(0, 255) }, '{"a":"68 69","b":"00 ff"}'],
  ['numbers that JSON lacks', [NaN, -Infinity, 1], '["NaN","-Infinity",1]'],
])('shows what is in a message with %s', (_, a, json) => {
  const debug = jest.fn();
  const pipeline = logEvents({ logger: { debug, info() {}, warn() {} } });
  marbles({ pipeline, input: 'a|', values: { a } }, (session) => session.expectWritten(''));
  expect(debug).toHaveBeenCalledWith(expect.objectContaining({ json }), 'messageReceived');
});
