import { decodeText } from '../../bytes/byte-order-mark';
import { UTF8 } from '../../bytes/charsets';
import type { Data } from '../../bytes/data';
import { parseJson } from '../../bytes/json-text';
import { toError } from '../../errors';
import { checkShape, isCount, isPosition, isText, type ClientMessage } from '../protocol';
import { unframe, unpack, type Serializer } from '../values';
import { Refusal } from './refusal';

const isId = (field: unknown) => isCount(field) && field !== 0;
const isStart = (field: unknown) => {
  const { credit, after } = (field ?? {}) as { credit?: unknown; after?: unknown };
  return isCount(credit) && (after === undefined || isPosition(after));
};
const SHAPES = {
  hello: [isCount],
  renew: [],
  call: [isId, isText],
  open: [isId, isText, isStart],
  credit: [isId, isCount],
  next: [isId],
  end: [isId],
  cancel: [isId],
  ping: [],
};

/** The message, unless its type is unknown, and what came behind it. Throws if it breaks the protocol. */
export function parseMessage(data: Data): [message: ClientMessage | undefined, packed: Data | undefined] {
  const decode = (text: Data) => decodeText(text, UTF8);
  const [json, packed] = unframe(data, decode);
  return [checkShape<ClientMessage>(parseJson(decode(json)), SHAPES), packed];
}

/** Gives a message's value when it is called. One that can't be decoded fails only its own exchange. */
export function readerOf(inline: unknown, packed: Data | undefined, serializer: Serializer | undefined): () => unknown {
  return () => {
    try {
      if (packed === undefined) return inline;
      if (!serializer) throw new Error('This gateway takes values as JSON');
      return unpack(packed, serializer);
    } catch (error) {
      throw new Refusal('INVALID_INPUT', toError(error).message);
    }
  };
}
