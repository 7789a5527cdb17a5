import { CompositeBuffer } from '../bytes/composite-buffer';
import { concat, startsWith, toBytes, type Data } from '../bytes/data';
import type { Filter } from '../contracts/events';
import type { FilterContext } from '../contracts/filter';
import { RxwireError } from '../errors';
import { checkOptions, integer, invalidOption, required } from '../support/options';
import { frameTooLong, unencodable, type Framer } from './decode-loop';
import { Delimiters, MARK, hasAt, oneOrMore } from './delimiters';
import { FRAME_RULES, byteFraming, type FrameOptions } from './lending-loop';

/** Options of {@link enclosed}. `maxLength` is 16 MiB by default, and counts what is between the marks. */
export interface EnclosedOptions extends FrameOptions {
  start: Data;
  /** Of several, any is read and the first is written. */
  end: Data | readonly Data[];
  /** How many bytes follow the end mark, such as a block check character. They are the message's last. Default 0. */
  trailerSize?: number;
}

interface Layout {
  readonly start: Uint8Array;
  readonly end: Uint8Array;
  /** All marks. */
  readonly marks: Delimiters;
  readonly trailerSize: number;
  readonly maxLength: number;
}

/**
 * Frames between a start and an end mark, such as STX and ETX. What lies between two frames is skipped. A frame
 * that is cut short by another start mark is TRUNCATED.
 *
 * @example
 * ```ts
 * session.pipe(enclosed({ start: '\x0b', end: '\x1c\r' }), text()); // MLLP, for HL7
 * ```
 */
export function enclosed(options: EnclosedOptions): Filter<Data, Data, Uint8Array, Data> {
  checkOptions('enclosed', options, {
    ...FRAME_RULES,
    start: required(MARK),
    end: required(oneOrMore(MARK)),
    trailerSize: integer(0, 65_536),
  });
  const [start, ...ends] = [options.start, options.end].flat().map((mark) => Uint8Array.from(toBytes(mark)));
  if (ends.some((end) => new CompositeBuffer([end]).indexOf(start) >= 0 || startsWith(start, end)))
    throw invalidOption('enclosed', 'start and end must differ; for one mark between frames, use delimited or hdlc');
  const { trailerSize = 0, maxLength = 16 * 1024 * 1024 } = options;
  const layout = {
    start,
    end: ends[0],
    marks: new Delimiters([...ends, start]).check('enclosed'),
    trailerSize,
    maxLength,
  };
  return byteFraming('enclosed', () => new EnclosedFramer(layout), options);
}

/** A frame stays in the input, with its start mark, until it is whole. */
class EnclosedFramer implements Framer<Uint8Array, Data> {
  readonly recoverable = true;
  readonly #layout: Layout;
  /** Where the search for the frame's end goes on; 0 between frames. */
  #searched = 0;

  constructor(layout: Layout) {
    this.#layout = layout;
  }

  decode(input: CompositeBuffer): Uint8Array | undefined {
    const { start, marks, trailerSize, maxLength } = this.#layout;
    if (this.#searched === 0 && !this.#findStart(input)) return undefined;
    // A start mark that is only repeated has cut nothing short.
    while (this.#searched === start.length && input.length >= 2 * start.length && hasAt(input, start.length, start))
      input.skip(start.length);
    const { at, delimiter } = marks.find(input, this.#searched, 1);
    this.#searched = at >= 0 ? at : Math.max(input.length - marks.longest + 1, start.length);
    const size = this.#searched - start.length;
    if (size > maxLength) {
      this.#take(input, this.#searched);
      throw frameTooLong(`A frame of ${at < 0 ? 'at least ' : ''}${size} bytes`, maxLength);
    }
    if (at < 0) return undefined;
    if (delimiter === start) {
      this.#take(input, at);
      throw new RxwireError('TRUNCATED', `A new frame began ${size} bytes into one that had no end mark`);
    }
    if (input.length < at + delimiter.length + trailerSize) return undefined;
    const frame = this.#take(input, at + delimiter.length + trailerSize);
    const body = frame.subarray(start.length, at);
    return trailerSize === 0 ? body : concat([body, frame.subarray(-trailerSize)]);
  }

  end(input: CompositeBuffer): undefined {
    if (this.#searched === 0) input.clear();
  }

  reset(): void {
    this.#searched = 0;
  }

  encode(message: Data, context: FilterContext<Data, never>): void {
    const { start, end, marks, trailerSize } = this.#layout;
    const bytes = toBytes(message);
    const size = bytes.length - trailerSize;
    if (size < 0) throw unencodable(`A message of ${bytes.length} bytes is shorter than trailerSize`);
    const frame = concat([start, bytes.subarray(0, size), end, bytes.subarray(size)]);
    const { at, delimiter } = marks.find(new CompositeBuffer([frame]), start.length, 1);
    if (at !== start.length + size || delimiter === start)
      throw unencodable(`The message would be cut at byte ${at - start.length}, where a start or end mark appears`);
    context.write(frame);
  }

  /** Skips all that can't be a start mark, and says whether a whole one is there. */
  #findStart(input: CompositeBuffer): boolean {
    const { start } = this.#layout;
    const at = input.indexOf(start);
    input.skip(at >= 0 ? at : Math.max(input.length - start.length + 1, 0));
    if (at >= 0) this.#searched = start.length;
    else while (input.length > 0 && !startsWith(start, input.toBytes())) input.skip(1);
    return at >= 0;
  }

  #take(input: CompositeBuffer, count: number): Uint8Array {
    this.#searched = 0;
    return input.read(count);
  }
}
