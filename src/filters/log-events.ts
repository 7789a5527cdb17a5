import { isBytes } from '../bytes/data';
import { dumpRows, textColumn, visible } from '../bytes/dump';
import { hexDump } from '../bytes/hex';
import type { Filter, SessionEvent } from '../contracts/events';
import { formatAddress } from '../contracts/format-address';
import { codeOf, escapeText, show } from '../errors';
import { builtIn } from '../pipeline/define-filter';
import { counted } from '../support/counted';
import { TEXT, checkOptions, integer, oneOf, rule } from '../support/options';

/** What {@link logEvents} needs of a logger. Pino's fits, and so does `console`. */
export type Logger = Record<'debug' | 'info' | 'warn', (fields: Record<string, unknown>, message: string) => void>;

/** Options of {@link logEvents}. */
export interface LogOptions {
  /** Without one, each event is printed for people to read: in Node.js to the standard error stream. */
  logger?: Logger;
  /** Tells this place in the pipeline from others, as the field `stage`. */
  name?: string;
  /** The level for messages. Opening and closing are at `info`, and errors at `warn`. Default `'debug'`. */
  level?: 'debug' | 'info';
  /** How many bytes or characters of a message are shown; 0 for none. Default 256. */
  maxLength?: number;
}

type Fields = Record<string, unknown>;

const LOGGER = rule('a logger with debug, info and warn', (value) =>
  (['debug', 'info', 'warn'] as const).every(
    (level) => typeof (value as Partial<Logger> | null)?.[level] === 'function',
  ),
);

/**
 * Logs each event and each write at this place in the pipeline. Bytes are shown as hex and as text, and text is escaped.
 *
 * @example
 * ```ts
 * session.pipe(logEvents(), lines());
 * session.pipe(logEvents({ logger: pino(), name: 'wire' }), lines());
 * ```
 */
export function logEvents<In, Out>(options: LogOptions = {}): Filter<In, Out> {
  checkOptions('logEvents', options, {
    logger: LOGGER,
    name: TEXT,
    level: oneOf('debug', 'info'),
    maxLength: integer(0),
  });
  const { logger, name, level = 'debug', maxLength = 256 } = options;
  return builtIn<In, Out>('logEvents', (context) => {
    const log = (at: keyof Logger, type: string, fields: () => Fields, message: unknown) => {
      if ((logger as { isLevelEnabled?: (at: string) => boolean } | undefined)?.isLevelEnabled?.(at) === false) return;
      const { id, remoteAddress } = context.channel;
      const remote = remoteAddress && escapeText(formatAddress(remoteAddress));
      if (logger) logger[at]({ session: id, remote, ...(name && { stage: name }), ...fields() }, type);
      else print([`#${id}`, remote, name && escapeText(name), type], fields(), message, maxLength);
    };
    return {
      event(event) {
        const lifecycle = event.type === 'opened' || event.type === 'secured' || event.type === 'closed';
        const failed = 'error' in event && event.error !== undefined;
        const message = 'message' in event ? event.message : undefined;
        log(failed ? 'warn' : lifecycle ? 'info' : level, event.type, () => fieldsOf(event, maxLength), message);
      },
      writeTakes: 'as beneath',
      write(message) {
        log(level, 'write', () => preview(message, maxLength), message);
        context.write(message);
      },
    };
  });
}

function fieldsOf<In, Out>(event: SessionEvent<In, Out>, maxLength: number): Fields {
  const fields: Fields = {};
  for (const [key, value] of Object.entries<unknown>(event)) {
    if (key === 'message') Object.assign(fields, preview(value, maxLength));
    else if (key === 'error' && value)
      fields.error = { code: codeOf(value), message: escapeText((value as Error).message) };
    else if (key !== 'type' && key !== 'channel') fields[key] = typeof value === 'string' ? escapeText(value) : value;
  }
  return fields;
}

function preview(message: unknown, maxLength: number): Fields {
  const cut = (text: string) => (text.length > maxLength ? `${text.slice(0, maxLength)}…` : text);
  if (isBytes(message)) {
    const text = textColumn(message.subarray(0, maxLength)) + (message.length > maxLength ? '…' : '');
    return { length: message.length, hex: hexDump(message, maxLength), text };
  }
  if (typeof message === 'string') return { length: message.length, text: visible(cut(message)) };
  try {
    return { json: escapeText(cut(JSON.stringify(message, readable(maxLength)))) };
  } catch {
    return { json: show(message) };
  }
}

/** Spells out what JSON would refuse, empty or bloat. */
function readable(maxLength: number) {
  return function (this: Fields, key: string, value: unknown): unknown {
    // A Buffer has been through its `toJSON` already.
    const original = this[key];
    if (isBytes(original)) return hexDump(original, maxLength);
    if (typeof value === 'bigint' || (typeof value === 'number' && !Number.isFinite(value))) return String(value);
    return value instanceof Map || value instanceof Set ? [...(value as Iterable<unknown>)] : value;
  };
}

/** One line, and beneath it the dump of any bytes. The standard output may be a link itself, so it is left alone. */
function print(head: (string | undefined)[], fields: Fields, message: unknown, maxLength: number): void {
  const { length, text, json, error, ...others } = fields as Fields & Partial<Record<'text' | 'json', string>>;
  const failure = error as { code?: unknown; message: string } | undefined;
  const details = isBytes(message)
    ? [counted(Number(length), 'byte')]
    : [
        text === undefined ? json : `"${text}"`,
        ...Object.entries(others).map(([key, value]) => `${key}=${show(value)}`),
      ];
  const cause =
    failure && `${typeof failure.code === 'string' ? escapeText(failure.code) : 'error'}: ${failure.message}`;
  const dump = isBytes(message) ? dumpRows(message.subarray(0, maxLength)) : [];
  if (dump.length > 0 && Number(length) > maxLength) dump.push(`… and ${Number(length) - maxLength} more`);
  const line = [new Date().toISOString().slice(11, 23), ...head, ...details, cause].filter(Boolean).join(' ');
  console['process' in globalThis ? 'error' : 'log']([line, ...dump].join('\n  '));
}
