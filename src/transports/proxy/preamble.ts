import type { Duplex } from 'node:stream';
import { CompositeBuffer } from '../../bytes/composite-buffer';
import { RxwireError, toError } from '../../errors';

/** Takes what comes ahead of a stream's own data off `input`, or returns undefined for more. It limits its own size. */
export type PreambleParser<T> = (input: CompositeBuffer) => T | undefined;

/** Reads a preamble, and leaves the stream paused with every byte that follows it still to be read. */
export function readPreamble<T>(
  stream: Duplex,
  what: string,
  parse: PreambleParser<T>,
  outcome: { done(result: T): void; failed(error: Error): void },
): void {
  const input = new CompositeBuffer();
  const stop = () => stream.off('data', onData).off('end', onEnd).pause();
  const onEnd = () => outcome.failed(new RxwireError('TRUNCATED', `The link ended before ${what} was complete`));

  function onData(chunk: Uint8Array): void {
    let result: T | undefined;
    try {
      result = parse(input.appendCopy(chunk));
    } catch (error) {
      stop();
      outcome.failed(toError(error));
    }
    if (result === undefined) return;
    stop();
    if (input.length > 0) stream.unshift(input.copy());
    outcome.done(result);
  }

  stream.on('data', onData).on('end', onEnd).resume();
}
