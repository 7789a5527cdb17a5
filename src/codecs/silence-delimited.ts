import { CompositeBuffer } from '../bytes/composite-buffer';
import { toBytes, type Data } from '../bytes/data';
import { hexDump } from '../bytes/hex';
import type { Filter } from '../contracts/events';
import type { FilterContext } from '../contracts/filter';
import { RxwireError } from '../errors';
import { builtIn } from '../pipeline/define-filter';
import { Fifo } from '../support/fifo';
import { DURATION, FUNCTION, checkOptions, required } from '../support/options';
import { DECODE_RULES, bytesOf, frameTooLong, rejectInput, unencodable, type DecodeOptions } from './decode-loop';

/** Options of {@link silenceDelimited}. `maxLength` is 64 KiB by default. */
export interface SilenceOptions extends Omit<DecodeOptions, 'frameTimeoutMs'> {
  /** A pause this long ends a frame. */
  silenceMs: number;
  /** Checks a frame's length field or checksum. A frame that fails is MALFORMED. */
  isValid?: (frame: Uint8Array) => boolean;
}

/**
 * Frames that are told apart by the pauses between them, as in Modbus RTU. Written frames are sent with a pause
 * of twice `silenceMs` between them. Pauses cannot be seen unless reading goes on, so during a read hold up to
 * 256 frames are kept here.
 *
 * @example
 * ```ts
 * port.pipe(silenceDelimited({ silenceMs: 5, isValid: hasRightCrc, onInvalid: 'skip' }));
 * ```
 */
export function silenceDelimited(options: SilenceOptions): Filter<Data, Data, Uint8Array, Data> {
  checkOptions('silenceDelimited', options, { ...DECODE_RULES, silenceMs: required(DURATION), isValid: FUNCTION });
  const { silenceMs, isValid, maxLength = 65_536 } = options;
  return builtIn<Data, Data, Uint8Array, Data>('silenceDelimited', (context) => {
    const input = new CompositeBuffer();
    let oversized = false;
    let lastByteAt = 0;
    const reject = (error: Error) => rejectInput(context, error, options.onInvalid === 'skip');

    function endFrame(): void {
      oversized = false;
      if (input.length === 0) return;
      const frame = input.read(input.length);
      if (!isValid || isValid(frame)) context.emit(frame);
      else
        reject(new RxwireError('MALFORMED', `isValid refused a frame of ${frame.length} bytes: ${hexDump(frame, 16)}`));
    }
    const silence = context.timer(() => {
      const left = lastByteAt + silenceMs - silence.ranOutAt;
      if (left > 0) silence.start(Math.min(left, silenceMs));
      else endFrame();
    });

    return {
      emits: 'frames',
      readAhead: 256,
      message(data) {
        lastByteAt = context.now();
        if (!silence.running) silence.start(silenceMs);
        if (oversized) return;
        if (input.appendCopy(bytesOf(data)).length <= maxLength) return;
        oversized = true;
        reject(frameTooLong(`A frame of at least ${input.length} bytes`, maxLength));
        input.clear();
      },
      writeTakes: 'data',
      write: spacedWriter(context, silenceMs * 2),
      finishOnUnsubscribe: true,
      inputClosed(done) {
        silence.cancel();
        endFrame();
        done();
      },
      takeUnread: () => (input.length > 0 ? [input.read(input.length)] : []),
    };
  });
}

function spacedWriter(context: FilterContext<Data, never>, gapMs: number): (message: Data) => void {
  const waiting = new Fifo<{ frame: Uint8Array; release: () => void }>();
  let busy = false;
  const gap = context.timer(sendNext);

  function sendNext(): void {
    busy = waiting.length > 0;
    if (!busy) return;
    const { frame, release } = waiting.shift();
    context.write(frame);
    context.channel.flushed().subscribe({ complete: () => gap.start(gapMs), error: () => undefined });
    release();
  }

  return (message) => {
    const frame = toBytes(message);
    if (frame.length === 0) throw unencodable('An empty frame cannot be told from silence');
    waiting.push({ frame, release: context.retain(frame.length) });
    if (!busy) sendNext();
  };
}
