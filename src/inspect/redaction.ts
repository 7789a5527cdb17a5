import { types } from 'node:util';
import { printError } from '../errors';
import { plainCopy } from './plain-copy';
import { oneLine } from './shown';

/** Where a value that is about to be shown comes from. */
export interface RedactContext {
  /** The name that was given to `attach`, or else the transport and its address. */
  readonly source: string;
  /** The session's id. */
  readonly session: number;
  /** The stage that passes the message up or is given it to write, by its name in `explain`; or that makes the remark. */
  readonly stage: string;
  /** A `'remark'` is a string that may quote the peer: an error's message, a close's reason, a stage's note. */
  readonly kind: 'received' | 'written' | 'remark';
}

/** Gets a plain copy of a value, and returns what to show in its place, or undefined to hide it. */
export type Redact = (value: unknown, context: RedactContext) => unknown;

/** Stands for a value that may not be shown. */
export const REDACTED = Symbol('redacted');

/** Runs the user's hook so that it can neither change a message nor, by failing, let one through. */
export class Redaction {
  readonly #redact: Redact | undefined;
  #hasFailed = false;

  constructor(redact: Redact | undefined) {
    this.#redact = redact;
  }

  get active(): boolean {
    return this.#redact !== undefined;
  }

  /** Bytes and strings reach the hook whole, since a secret that is cut in two would not be known for one. */
  apply(value: unknown, context: RedactContext): unknown {
    if (!this.#redact) return value;
    try {
      const result = this.#redact(types.isUint8Array(value) ? Buffer.from(value) : plainCopy(value), context);
      if (!types.isPromise(result)) return result === undefined ? REDACTED : result;
      result.catch(() => undefined);
      throw new TypeError('It returned a promise');
    } catch (cause) {
      if (!this.#hasFailed)
        printError(new Error("The inspector's redact has failed; what it fails on is hidden", { cause }));
      this.#hasFailed = true;
      return REDACTED;
    }
  }

  remark(text: string, context: Omit<RedactContext, 'kind'>): string {
    const result = text && this.apply(text, { ...context, kind: 'remark' });
    return typeof result === 'string' ? oneLine(result) : '(redacted)';
  }
}
