import { pipe } from 'rxjs';
import type { CompositeBuffer } from '../bytes/composite-buffer';
import type { Data } from '../bytes/data';
import type { Filter } from '../contracts/events';
import type { FilterContext } from '../contracts/filter';
import { checkOptions } from '../support/options';
import { isBlank } from './counted-framer';
import { frameTooLong, framing, type Framer } from './decode-loop';
import { JSON_RULES, jsonFilter, type JsonOptions } from './json';

const QUOTE = 0x22;
const BACKSLASH = 0x5c;
/** What stands before each value of a JSON text sequence (RFC 7464). */
const RECORD_SEPARATOR = 0x1e;

const opens = (byte: number) => byte === 0x5b || byte === 0x7b;
const closes = (byte: number) => byte === 0x5d || byte === 0x7d;
const isGap = (byte: number) => isBlank(byte) || byte === RECORD_SEPARATOR || byte === 0;

/**
 * JSON values in UTF-8, back to back or with any blanks between them, however they are indented. A number, `true`,
 * `false` or `null` is whole only when something follows it, so it is written with a newline. `maxLength` is 16 MiB
 * by default.
 *
 * @example
 * ```ts
 * session.pipe(concatenatedJson({ schema: z.object({ watts: z.number() }) }));
 * ```
 */
export function concatenatedJson<In = unknown, Out = unknown>(
  options: JsonOptions<In> = {},
): Filter<Data, Data, In, Out> {
  checkOptions('concatenatedJson', options, JSON_RULES);
  const { maxLength = 16 * 1024 * 1024 } = options;
  return pipe(
    framing('concatenatedJson', () => new ValueFramer(maxLength), options),
    jsonFilter<In, Out>({ ...options, maxLength: Infinity }, true),
  );
}

/** Finds where a value ends, by its quotes and brackets alone. Whether it is JSON is for the parser to say. */
class ValueFramer implements Framer<Uint8Array, string> {
  readonly recoverable = true;
  readonly #maxLength: number;
  #place: 'between' | 'word' | 'brackets' | 'string' | 'escape' = 'between';
  #depth = 0;
  #scanned = 0;
  /** An oversized value is thrown away as it arrives. */
  #discarding = false;

  constructor(maxLength: number) {
    this.#maxLength = maxLength;
  }

  decode(input: CompositeBuffer): Uint8Array | undefined {
    for (;;) {
      if (this.#place === 'between') while (input.length > 0 && isGap(input.uintAt(0, 1, false))) input.skip(1);
      const whole = this.#scan(input);
      const [size, reported] = [this.#scanned, this.#discarding];
      if (size <= this.#maxLength && !reported) return whole ? this.#take(input) : undefined;
      input.skip(size);
      this.#scanned = 0;
      this.#discarding = !whole;
      if (!reported) throw frameTooLong(`A JSON value of ${whole ? '' : 'at least '}${size} bytes`, this.#maxLength);
      if (!whole) return undefined;
    }
  }

  end(input: CompositeBuffer): Uint8Array | undefined {
    return this.#place === 'word' && input.length > 0 ? this.#take(input) : undefined;
  }

  reset(): void {
    this.#place = 'between';
    this.#depth = this.#scanned = 0;
    this.#discarding = false;
  }

  encode(json: string, context: FilterContext<Data, never>): void {
    context.write(/^["[{]/.test(json) ? json : `${json}\n`);
  }

  #take(input: CompositeBuffer): Uint8Array {
    const value = input.read(this.#scanned);
    this.reset();
    return value;
  }

  /** Goes on to the end of the value, or else of the input. */
  #scan(input: CompositeBuffer): boolean {
    while (this.#scanned < input.length) {
      const { chunk, start } = input.chunkAt(this.#scanned);
      let [place, at] = [this.#place, this.#scanned - start];
      do {
        const byte = chunk[at++];
        if (place === 'string') {
          if (byte === BACKSLASH) place = 'escape';
          else if (byte === QUOTE) place = this.#depth > 0 ? 'brackets' : 'between';
        } else if (place === 'escape') place = 'string';
        else if (place === 'word') {
          if (!isGap(byte) && !opens(byte) && byte !== QUOTE) continue;
          place = 'between';
          at--;
        } else if (byte === QUOTE) place = 'string';
        else if (opens(byte)) {
          this.#depth++;
          place = 'brackets';
        } else if (place === 'between') place = 'word';
        else if (closes(byte) && --this.#depth === 0) place = 'between';
      } while (at < chunk.length && place !== 'between');
      this.#place = place;
      this.#scanned = start + at;
      if (place === 'between') return true;
    }
    return false;
  }
}
