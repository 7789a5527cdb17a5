import { isBytes } from '../bytes/data';
import { hexDump } from '../bytes/hex';
import type { Filter, SessionEvent } from '../contracts/events';
import { formatAddress } from '../contracts/format-address';
import { codeOf, escapeText, show } from '../errors';
import { defineFilter } from '../pipeline/define-filter';
import { TEXT, checkOptions, integer, oneOf, required, rule } from '../support/options';

/** What {@link logEvents} needs of a logger. Pino's fits, and so does `console`. */
export type Logger = Record<'debug' | 'info' | 'warn', (fields: Record<string, unknown>, message: string) => void>;

/** Options of {@link logEvents}. */
export interface LogOptions {
  logger: Logger;
  /** Tells this place in the pipeline from others, as the field `stage`. */
  name?: string;
  /** The level for messages. Opening and closing are at `info`, and errors at `warn`. Default `'debug'`. */
  level?: 'debug' | 'info';
  /** How many bytes or characters of a message are shown; 0 for none. Default 256. */
  maxLength?: number;
}

const LOGGER = rule('a logger with debug, info and warn', (value) =>
  (['debug', 'info', 'warn'] as const).every(
    (level) => typeof (value as Partial<Logger> | null)?.[level] === 'function',
  ),
);

/**
 * Logs each event and each write at this place in the pipeline. Bytes are shown as hex, and text is escaped.
 *
 * @example
 * ```ts
 * session.pipe(logEvents({ logger: pino(), name: 'wire' }), lines());
 * ```
 */
export function logEvents<In, Out>(options: LogOptions): Filter<In, Out> {
  checkOptions('logEvents', options, {
    logger: required(LOGGER),
    name: TEXT,
    level: oneOf('debug', 'info'),
    maxLength: integer(0),
  });
  const { logger, name, level = 'debug', maxLength = 256 } = options;
  return defineFilter<In, Out>((context) => {
    const log = (at: keyof Logger, type: string, fields: () => object) => {
      if ((logger as { isLevelEnabled?: (at: string) => boolean }).isLevelEnabled?.(at) === false) return;
      const { id, remoteAddress } = context.channel;
      const remote = remoteAddress && escapeText(formatAddress(remoteAddress));
      logger[at]({ session: id, remote, ...(name && { stage: name }), ...fields() }, type);
    };
    return {
      event(event) {
        const lifecycle = event.type === 'opened' || event.type === 'secured' || event.type === 'closed';
        const failed = 'error' in event && event.error !== undefined;
        log(failed ? 'warn' : lifecycle ? 'info' : level, event.type, () => fieldsOf(event, maxLength));
      },
      writeTakes: 'as beneath',
      write(message) {
        log(level, 'write', () => preview(message, maxLength));
        context.write(message);
      },
    };
  });
}

function fieldsOf<In, Out>(event: SessionEvent<In, Out>, maxLength: number): object {
  const fields: Record<string, unknown> = {};
  for (const [key, value] of Object.entries<unknown>(event)) {
    if (key === 'message') Object.assign(fields, preview(value, maxLength));
    else if (key === 'error' && value)
      fields.error = { code: codeOf(value), message: escapeText((value as Error).message) };
    else if (key !== 'type' && key !== 'channel') fields[key] = typeof value === 'string' ? escapeText(value) : value;
  }
  return fields;
}

function preview(message: unknown, maxLength: number): object {
  if (isBytes(message)) return { length: message.length, hex: hexDump(message, maxLength) };
  const cut = (text: string) => escapeText(text.length > maxLength ? `${text.slice(0, maxLength)}…` : text);
  if (typeof message === 'string') return { length: message.length, text: cut(message) };
  try {
    return { json: cut(JSON.stringify(message)) };
  } catch {
    return { json: show(message) };
  }
}
