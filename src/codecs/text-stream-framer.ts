import { MARK_WINDOW, mayBecomeMark, readMark } from '../bytes/byte-order-mark';
import type { StrictCharset } from '../bytes/charsets';
import type { CompositeBuffer } from '../bytes/composite-buffer';
import type { Framer } from './decode-loop';
import type { TextFormat } from './text-options';

/** No charset in use has a longer character. */
const MAX_CHARACTER = 4;
const REPLACEMENT = '\ufffd';

/** Decodes as much of a byte stream as is whole characters. */
export class TextStreamFramer implements Framer<string, string> {
  readonly encode: Framer<string, string>['encode'];
  readonly #format: TextFormat;
  #detected: StrictCharset | undefined;
  /** Invalid bytes have been reported. The rest of that input is taken without them, and without a report for each. */
  #skipping = false;

  constructor(format: TextFormat, write: (text: string) => void) {
    this.#format = format;
    this.encode = write;
  }

  /** Text in another encoding has nothing to skip to. */
  get recoverable(): boolean {
    return this.#detected !== undefined;
  }

  get copies(): boolean {
    return true;
  }

  decode(input: CompositeBuffer): string | undefined {
    return this.#take(input, false);
  }

  end(input: CompositeBuffer): string | undefined {
    return this.#take(input, true);
  }

  reset(): void {
    this.#skipping = false;
  }

  #take(input: CompositeBuffer, ended: boolean): string | undefined {
    const charset = input.length > 0 ? (this.#detected ?? this.#detect(input, ended)) : undefined;
    if (!charset || input.length === 0) return undefined;
    if (this.#format.reading === 'repair') return takeRepaired(input, charset, ended) || undefined;
    if (this.#skipping) {
      this.#skipping = false;
      return takeRepaired(input, charset, ended).replaceAll(REPLACEMENT, '') || undefined;
    }
    const text = takeValid(input, charset);
    if (text !== undefined || charset.isPartial(input.toBytes())) return text;
    this.#skipping = true;
    return charset.decode(input.toBytes());
  }

  #detect(input: CompositeBuffer, ended: boolean): StrictCharset | undefined {
    const start = input.toBytes(0, Math.min(input.length, MARK_WINDOW));
    if (!ended && mayBecomeMark(start, this.#format.charset)) return undefined;
    const { size, charset } = readMark(start, this.#format.charset);
    input.skip(size);
    return (this.#detected = charset);
  }
}

/** Charsets differ in how a character's end is found, but all of them refuse an unfinished one. */
function takeValid(input: CompositeBuffer, charset: StrictCharset): string | undefined {
  const bytes = input.toBytes();
  for (let limit = bytes.length; limit > 0; limit >>= 1) {
    for (let size = limit; size > Math.max(limit - MAX_CHARACTER, 0); size--) {
      try {
        const text = charset.decode(bytes.subarray(0, size));
        input.skip(size);
        return text;
      } catch {
        // A shorter piece may be whole.
      }
    }
  }
  return undefined;
}

/** Leaves the last bytes, if they may be the start of a character. */
function takeRepaired(input: CompositeBuffer, charset: StrictCharset, ended: boolean): string {
  const bytes = input.toBytes();
  const upTo = (kept: number) => charset.repair(bytes.subarray(0, bytes.length - kept));
  const text = upTo(0);
  let kept = 0;
  if (!ended && text.endsWith(REPLACEMENT)) {
    for (let count = 1; count < MAX_CHARACTER && count <= bytes.length; count++) {
      if ((bytes.length - count) % charset.unit !== 0 || !charset.isPartial(bytes.subarray(-count))) continue;
      kept = count;
      if (!upTo(count).endsWith(REPLACEMENT)) break;
    }
  }
  input.skip(bytes.length - kept);
  return kept === 0 ? text : upTo(kept);
}
