import { concat, toBytes, type Data } from '../bytes/data';
import type { Channel } from '../contracts/channel';
import type { Filter } from '../contracts/events';
import { codeOf } from '../errors';
import { connector } from '../session/connector';
import { checkOptions, checkValue, oneOf, required, rule } from '../support/options';
import { hintFor, isSame } from './is-same';
import { ManualTransport } from './manual-transport';
import { render } from './render';
import { unlent } from './unlent';

/** Bytes, with what a codec must make of them. */
export interface CodecCase<In, Out> {
  wire: Data;
  /** What `wire` decodes to. */
  messages: readonly In[];
  /** The codes of the errors that it reports. Default none. */
  errors?: readonly string[];
  /** If given, writing these must give `wire`. */
  writes?: readonly Out[];
}

/** Options of {@link verifyCodec}. */
export interface VerifyOptions {
  /**
   * Input that ends between two messages must be TRUNCATED. With `'lenient'` it may instead give nothing, or one
   * last message of any value or an error: for codecs that skip padding or deliver an unterminated frame.
   */
  truncation?: 'strict' | 'lenient';
}

/**
 * Runs each case through a synchronous codec: whole, byte by byte, cut in two at every place, and ended at every
 * place. Throws an error that names the first run to go wrong.
 *
 * @example
 * ```ts
 * verifyCodec(lengthPrefixed({ size: 1 }), [{ wire: Uint8Array.of(1, 7), messages: [Uint8Array.of(7)] }]);
 * ```
 */
export function verifyCodec<In, Out>(
  codec: Filter<Uint8Array, Data, In, Out>,
  cases: readonly CodecCase<NoInfer<In>, NoInfer<Out>>[],
  options: VerifyOptions = {},
): void {
  checkValue(
    'verifyCodec',
    'cases',
    cases,
    required(rule('a non-empty array', (value) => Array.isArray(value) && value.length > 0)),
  );
  checkOptions('verifyCodec', options, { truncation: oneOf('strict', 'lenient') });
  cases.forEach(({ wire: data, messages, errors = [], writes }, index) => {
    const wire = toBytes(data);
    const compare = (how: string, actual: unknown, expected: unknown) => {
      if (isSame(actual, expected)) return;
      throw new Error(
        `Case ${index}, ${how}\n    wire: ${render(wire)}\nexpected: ${render(expected)}\n  actual: ${render(actual)}${hintFor(actual, expected)}`,
      );
    };
    const expected = { messages, errors };
    compare('whole', run(codec, [wire]).outcome, expected);
    const bytewise = run(
      codec,
      Array.from(wire, (byte) => Uint8Array.of(byte)),
    );
    compare('byte by byte', bytewise.outcome, expected);
    for (let cut = 1; cut < wire.length; cut++) {
      const [head, tail] = [wire.subarray(0, cut), wire.subarray(cut)];
      compare(`cut after byte ${cut}`, run(codec, [head, tail]).outcome, expected);
      if (errors.length > 0) continue;
      const whole = messages.slice(0, bytewise.counts[cut - 1]);
      const atBoundary = whole.length > (bytewise.counts[cut - 2] ?? 0);
      const { outcome } = run(codec, [head]);
      if (options.truncation !== 'lenient' || atBoundary) {
        compare(`ended after byte ${cut}`, outcome, { messages: whole, errors: atBoundary ? [] : ['TRUNCATED'] });
      } else compare(`ended after byte ${cut}`, outcome.messages.toSpliced(whole.length, 1), whole);
    }
    if (writes) compare('written', run(codec, [], writes).written, wire);
  });
}

function run<In, Out>(codec: Filter<Uint8Array, Data, In, Out>, chunks: Uint8Array[], writes: readonly Out[] = []) {
  const outcome = { messages: [] as In[], errors: [] as unknown[] };
  const written: Uint8Array[] = [];
  const transport = new ManualTransport<Uint8Array, Data>(
    (task) => task(),
    (data) => written.push(toBytes(data)),
    'stream',
  );
  let channel: Channel<Out> | undefined;
  codec(connector('verifyCodec', {}, {}, () => transport)).subscribe({
    next(event) {
      channel = event.channel;
      if (event.type === 'messageReceived') outcome.messages.push(unlent(event.message));
      else if (event.type === 'exceptionCaught') outcome.errors.push(codeOf(event.error) ?? event.error);
    },
    error(error) {
      if (outcome.errors.length === 0) outcome.errors.push(error);
    },
  });
  try {
    for (const message of writes) channel?.write(message);
    const counts = chunks.map((chunk) => {
      transport.host?.received(new Uint8Array(chunk));
      return outcome.messages.length;
    });
    transport.host?.inputClosed();
    return { outcome, counts, written: concat(written) };
  } finally {
    channel?.abort();
  }
}
