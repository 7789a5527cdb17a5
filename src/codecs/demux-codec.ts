import type { CompositeBuffer } from '../bytes/composite-buffer';
import { RxwireError, show } from '../errors';
import { FUNCTION, OBJECT, checkOptions, required } from '../support/options';
import type { Codec, Decoder } from './codec';
import { unencodable } from './decode-loop';

type Received<Codecs> = {
  [Type in keyof Codecs]: Codecs[Type] extends Decoder<infer In> ? In : never;
}[keyof Codecs];
type Written<Codecs> = {
  [Type in keyof Codecs]: Codecs[Type] extends Codec<unknown, infer Out> ? Out : never;
}[keyof Codecs];

/**
 * A codec that hands each message to one of several, by its type. Give the result to `codec`.
 *
 * @example
 * ```ts
 * codec(() => demuxCodec({
 *   codecs: { 1: pingCodec(), 2: readingCodec() },
 *   typeOfFrame: (input) => input.getUint8(0),
 *   typeOfMessage: (message) => message.type,
 * }));
 * ```
 */
export function demuxCodec<
  Codecs extends Record<string | number, Decoder<unknown> & Partial<Codec<unknown, never>>>,
>(table: {
  codecs: Codecs;
  /** Looks at the next frame without taking bytes. `input` is never empty. Undefined waits for more. */
  typeOfFrame: (input: CompositeBuffer) => string | number | undefined;
  /** Not needed if nothing is written. */
  typeOfMessage?: (message: NoInfer<Written<Codecs>>) => string | number;
}): Codec<Received<Codecs>, Written<Codecs>> {
  checkOptions('demuxCodec', table, {
    codecs: required(OBJECT),
    typeOfFrame: required(FUNCTION),
    typeOfMessage: FUNCTION,
  });
  type Chosen = Decoder<Received<Codecs>> & Partial<Codec<Received<Codecs>, Written<Codecs>>>;
  const find = (type: string | number) =>
    Object.hasOwn(table.codecs, type) ? (table.codecs[type] as Chosen) : undefined;
  // The choice stands until the frame is over.
  let chosen: Chosen | undefined;

  function step(input: CompositeBuffer, hook: 'decode' | 'end'): Received<Codecs> | undefined {
    if (!chosen) {
      const type = table.typeOfFrame(input);
      if (type === undefined) return undefined;
      chosen = find(type);
      if (!chosen) throw new RxwireError('MALFORMED', `No codec reads frames of type ${show(type)}`);
    }
    const current = chosen;
    const before = input.length;
    chosen = undefined;
    const message = current[hook]?.(input);
    if (current.midFrame || (message === undefined && input.length === before)) chosen = current;
    return message;
  }

  return {
    get midFrame() {
      return chosen?.midFrame;
    },
    get needs() {
      return chosen?.needs;
    },
    decode: (input) => step(input, 'decode'),
    end: (input) => step(input, 'end'),
    reset(input) {
      chosen?.reset?.(input);
      chosen = undefined;
    },
    encode(message) {
      if (!table.typeOfMessage) throw unencodable('demuxCodec needs typeOfMessage in order to write');
      const type = table.typeOfMessage(message);
      const encoder = find(type);
      if (!encoder?.encode) throw unencodable(`No codec writes messages of type ${show(type)}`);
      return encoder.encode(message);
    },
  };
}
