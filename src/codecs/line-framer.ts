import { MARK_WINDOW, mayBecomeMark, readMark } from '../bytes/byte-order-mark';
import { UTF8, checkText, type StrictCharset } from '../bytes/charsets';
import type { CompositeBuffer } from '../bytes/composite-buffer';
import { NO_BYTES, toBytes, view, type Data } from '../bytes/data';
import type { FilterContext } from '../contracts/filter';
import { RxwireError, show } from '../errors';
import { frameTooLong, unencodable, type Framer } from './decode-loop';
import { DelimiterSearch } from './delimiter-search';
import type { Delimiters } from './delimiters';
import type { TextFormat } from './text-options';

const LF = 10;
const CR = 13;
const CRLF = Uint8Array.of(CR, LF);
/** A line is a slice of the text decoded ahead, and keeps all of it alive, so that is kept short. */
const MAX_AHEAD = 2048;

export interface LineFormat extends TextFormat {
  /** The delimiter to write. Undefined reads LF or CRLF, and writes LF. */
  readonly delimiter: string | undefined;
  readonly delimitersIn: (charset: StrictCharset) => Delimiters;
  /** Whether there is no delimiter but LF and CRLF. Only then are lines decoded ahead, by the next two members. */
  readonly endsInLineFeed: boolean;
  readonly ending: '\n' | '\r\n';
  /** Whether a CR before `ending` belongs to it. */
  readonly trimsReturn: boolean;
  readonly maxLength: number;
  readonly deliverUnterminated: boolean;
}

/**
 * Splits text into lines. Decoding a whole chunk at once is far cheaper than decoding each line, so the complete
 * lines of a chunk are decoded ahead. Their bytes stay in the input until they are delivered, which lets a
 * protocol switch take over exactly after any line.
 */
export class LineFramer implements Framer<string, string> {
  recoverable = true;
  private readonly format: LineFormat;
  /** The charset of the input, known once any byte-order mark has been seen. */
  private charset: StrictCharset | undefined = undefined;
  /** Made for the first line that is not decoded ahead. */
  private search: DelimiterSearch | undefined = undefined;
  private ahead = '';
  private aheadAt = 0;
  private aheadIsAscii = false;
  /** About how many bytes to take line by line, because a chunk held invalid text. */
  private cautious = 0;
  private midLine = false;

  constructor(format: LineFormat) {
    this.format = format;
  }

  get copies(): boolean {
    return true;
  }

  decode(input: CompositeBuffer): string | undefined {
    if (this.ahead.length > 0) return this.nextAhead(input);
    if (input.length === 0) return undefined;
    const charset = this.charset ?? this.begin(input, false);
    if (!charset) return undefined;
    if (!this.midLine && !this.search?.discarding && this.decodeAhead(input)) return this.nextAhead(input);
    const search = this.searchIn(charset);
    const size = search.next(input);
    this.midLine = size < 0;
    return size < 0 ? undefined : this.lineOf(search.take(input, size), true);
  }

  end(input: CompositeBuffer): string | undefined {
    if (input.length > 0 && !this.charset) {
      this.begin(input, true);
      const line = this.decode(input);
      if (line !== undefined) return line;
    }
    if (this.search?.discarding) input.clear();
    if (input.length === 0 || !this.format.deliverUnterminated) return undefined;
    const line = this.lineOf(input.read(input.length), false);
    if (this.format.delimiter === undefined && line.endsWith('\r') && /\r[^\r]/.test(line)) {
      throw new RxwireError('MALFORMED', "The lines end in CR alone; to read them, set delimiter: '\\r'");
    }
    return line;
  }

  skipRest(): void {
    if (this.charset) this.searchIn(this.charset).discard();
  }

  reset(): void {
    this.search?.reset();
    this.ahead = '';
    this.cautious = 0;
    this.midLine = false;
  }

  encode(line: string, context: FilterContext<Data, never>): void {
    const { charset, delimiter } = this.format;
    if (typeof line !== 'string') throw unencodable(`Only a string can be written as a line, not ${show(line)}`);
    if (delimiter === undefined) {
      if (line.includes('\n')) throw unencodable(`A line must not contain a line break: ${show(line)}`);
      if (line.charCodeAt(line.length - 1) === CR) {
        throw unencodable(`A line must not end in CR: ${show(line)}; for CRLF, set delimiter: '\\r\\n'`);
      }
      context.write(charset === UTF8 ? checkText(line) + '\n' : charset.encode(`${line}\n`));
      return;
    }
    const frame = charset.toData(line + delimiter);
    const delimiters = this.format.delimitersIn(charset);
    const isWhole =
      delimiters.all.length === 1
        ? (line + delimiter).indexOf(delimiter) === line.length
        : delimiters.readsBack(toBytes(frame), charset.unit);
    // Most readers of CRLF also take a lone LF as the end of a line.
    if (!isWhole || (delimiter === '\r\n' && line.includes('\n'))) {
      throw unencodable(
        `A line must not contain its delimiter ${show(delimiter)}, or another that is read: ${show(line)}`,
      );
    }
    context.write(frame);
  }

  private begin(input: CompositeBuffer, ended: boolean): StrictCharset | undefined {
    const start = input.toBytes(0, Math.min(input.length, MARK_WINDOW));
    if (!ended && mayBecomeMark(start, this.format.charset)) return undefined;
    // Text in another encoding has no good frame to skip to.
    this.recoverable = false;
    const { size, charset } = readMark(start, this.format.charset);
    this.recoverable = true;
    input.skip(size);
    return (this.charset = charset);
  }

  private searchIn(charset: StrictCharset): DelimiterSearch {
    const { delimitersIn, maxLength, delimiter } = this.format;
    const slack = delimiter === undefined ? charset.unit : 0;
    return (this.search ??= new DelimiterSearch(delimitersIn(charset), maxLength, charset.unit, slack));
  }

  private decodeAhead(input: CompositeBuffer): boolean {
    const { endsInLineFeed, ending, reading } = this.format;
    if (this.charset !== UTF8 || this.cautious > 0 || !endsInLineFeed) return false;
    const chunk = input.firstChunk() ?? NO_BYTES;
    let size = Math.min(chunk.length, this.format.maxLength, MAX_AHEAD);
    const scanned = size;
    while (size > 0 && (chunk[size - 1] !== LF || (ending === '\r\n' && chunk[size - 2] !== CR))) size--;
    try {
      this.ahead = size > 0 ? UTF8[reading](size === chunk.length ? chunk : view(chunk, 0, size)) : '';
    } catch {
      // The line that is at fault reports it, in its turn.
      this.cautious = scanned;
    }
    this.aheadAt = 0;
    this.aheadIsAscii = this.ahead.length === size;
    return this.ahead.length > 0;
  }

  private nextAhead(input: CompositeBuffer): string {
    const { ending, trimsReturn } = this.format;
    const text = this.ahead;
    const start = this.aheadAt;
    const end = text.indexOf(ending, start);
    const next = end + ending.length;
    input.skip(this.aheadIsAscii ? next - start : input.indexOf(ending.length === 1 ? LF : CRLF) + ending.length);
    this.aheadAt = next;
    if (next === text.length) this.ahead = '';
    return text.slice(start, trimsReturn && end > start && text.charCodeAt(end - 1) === CR ? end - 1 : end);
  }

  private lineOf(bytes: Uint8Array, terminated: boolean): string {
    const charset = this.charset ?? UTF8;
    const { delimiter, maxLength, reading } = this.format;
    const size = bytes.length;
    this.cautious = Math.max(this.cautious - size - 1, 0);
    const line = charset[reading](bytes);
    const trim = delimiter === undefined && terminated && line.endsWith('\r');
    if (size - (trim ? charset.unit : 0) > maxLength) throw frameTooLong(`A line of ${size} bytes`, maxLength);
    return trim ? line.slice(0, -1) : line;
  }
}
