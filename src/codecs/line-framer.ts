import { UTF8, checkText, mayBecomeMark, readMark, type StrictCharset } from '../bytes/charsets';
import type { CompositeBuffer } from '../bytes/composite-buffer';
import { NO_BYTES, view, type Data } from '../bytes/data';
import type { FilterContext } from '../contracts/filter';
import { RxwireError, show } from '../errors';
import { frameTooLong, unencodable, type Framer } from './decode-loop';
import { DelimiterSearch } from './delimiter-search';

const LF = 10;
const CR = 13;
const LINE_FEED = Uint8Array.of(LF);
/** A line is a slice of the text decoded ahead, and keeps all of it alive, so that is kept short. */
const MAX_AHEAD = 2048;

export interface LineFormat {
  readonly charset: StrictCharset;
  /** Undefined reads LF or CRLF, and writes LF. */
  readonly delimiter: string | undefined;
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
  private search: DelimiterSearch | undefined = undefined;
  private delimiterSize = 0;
  private ahead = '';
  private aheadAt = 0;
  private aheadIsAscii = false;
  /** How many bytes to take line by line, because a chunk held invalid text. */
  private cautious = 0;
  private midLine = false;

  constructor(format: LineFormat) {
    this.format = format;
  }

  decode(input: CompositeBuffer): string | undefined {
    if (this.ahead.length > 0) return this.nextAhead(input);
    if (input.length === 0) return undefined;
    const search = this.search ?? this.begin(input, false);
    if (!search) return undefined;
    if (!this.midLine && !search.discarding && this.decodeAhead(input)) return this.nextAhead(input);
    const size = search.next(input);
    this.midLine = size < 0;
    return size < 0 ? undefined : this.take(input, size, this.delimiterSize);
  }

  end(input: CompositeBuffer): string | undefined {
    if (input.length > 0 && !this.search) {
      this.begin(input, true);
      const line = this.decode(input);
      if (line !== undefined) return line;
    }
    if (this.search?.discarding) input.clear();
    if (input.length === 0 || !this.format.deliverUnterminated) return undefined;
    const line = this.take(input, input.length, 0);
    if (this.format.delimiter === undefined && line.endsWith('\r') && /\r[^\r]/.test(line)) {
      throw new RxwireError('MALFORMED', "The lines end in CR alone; to read them, set delimiter: '\\r'");
    }
    return line;
  }

  skipRest(): void {
    this.search?.discard();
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
    const frame = line + delimiter;
    // Most readers of CRLF also take a lone LF as the end of a line.
    if (frame.indexOf(delimiter) < line.length || (delimiter === '\r\n' && line.includes('\n'))) {
      throw unencodable(`A line must not contain its delimiter ${show(delimiter)}: ${show(line)}`);
    }
    context.write(charset.toData(frame));
  }

  private begin(input: CompositeBuffer, ended: boolean): DelimiterSearch | undefined {
    const start = input.toBytes(0, Math.min(input.length, 4));
    if (!ended && mayBecomeMark(start)) return undefined;
    // Text in another encoding has no good frame to skip to.
    this.recoverable = false;
    const { size, charset } = readMark(start, this.format.charset);
    this.recoverable = true;
    input.skip(size);
    const { delimiter, maxLength } = this.format;
    const bytes = delimiter === undefined && charset === UTF8 ? LINE_FEED : charset.encode(delimiter ?? '\n');
    this.charset = charset;
    this.delimiterSize = bytes.length;
    return (this.search = new DelimiterSearch(bytes, maxLength, charset.unit, delimiter ? 0 : charset.unit));
  }

  private decodeAhead(input: CompositeBuffer): boolean {
    const { delimiter } = this.format;
    if (
      this.charset !== UTF8 ||
      this.cautious > 0 ||
      (delimiter !== undefined && delimiter !== '\r\n' && delimiter !== '\n')
    )
      return false;
    const chunk = input.firstChunk() ?? NO_BYTES;
    let size = Math.min(chunk.length, this.format.maxLength, MAX_AHEAD);
    const scanned = size;
    while (size > 0 && (chunk[size - 1] !== LF || (delimiter === '\r\n' && chunk[size - 2] !== CR))) size--;
    try {
      this.ahead = size > 0 ? UTF8.decode(size === chunk.length ? chunk : view(chunk, 0, size)) : '';
    } catch {
      // The line that is at fault reports it, in its turn.
      this.cautious = scanned;
    }
    this.aheadAt = 0;
    this.aheadIsAscii = this.ahead.length === size;
    return this.ahead.length > 0;
  }

  private nextAhead(input: CompositeBuffer): string {
    const { delimiter } = this.format;
    const text = this.ahead;
    const start = this.aheadAt;
    const end = text.indexOf(delimiter ?? '\n', start);
    const next = end + this.delimiterSize;
    input.skip(this.aheadIsAscii ? next - start : (this.search?.next(input) ?? 0) + this.delimiterSize);
    this.aheadAt = next;
    if (next === text.length) this.ahead = '';
    return text.slice(start, delimiter === undefined && end > start && text.charCodeAt(end - 1) === CR ? end - 1 : end);
  }

  private take(input: CompositeBuffer, size: number, delimiterSize: number): string {
    const charset = this.charset ?? UTF8;
    const { delimiter, maxLength } = this.format;
    const bytes = input.read(size);
    input.skip(delimiterSize);
    this.cautious = Math.max(this.cautious - size - delimiterSize, 0);
    const line = charset.decode(bytes);
    const trim = delimiter === undefined && delimiterSize > 0 && line.endsWith('\r');
    if (size - (trim ? charset.unit : 0) > maxLength) throw frameTooLong(`A line of ${size} bytes`, maxLength);
    return trim ? line.slice(0, -1) : line;
  }
}
