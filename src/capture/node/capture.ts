import { resolve } from 'node:path';
import type { Data } from '../../bytes/data';
import type { Channel } from '../../contracts/channel';
import type { Filter } from '../../contracts/events';
import { formatAddress } from '../../contracts/format-address';
import type { RxwireError } from '../../errors';
import { builtIn } from '../../pipeline/define-filter';
import { FUNCTION, LIMIT, TEXT, checkOptions, integer, invalidOption } from '../../support/options';
import { warn } from '../../support/warn-once';
import { Recorder } from './recorder';

/** Options of {@link capture}. Give either `path` or `folder`. */
export interface CaptureOptions {
  /** One file for all sessions. What is there already is never written to: the new file then gets a number. */
  path?: string;
  /** A file for each session, in this folder. */
  folder?: string;
  /** With `folder`: the middle of a file's name. It is made safe, so it may come from the peer. Default its address. */
  name?: (channel: Channel<never>) => string | undefined;
  /** The capture stops at this size: of the file, or of all that this process puts in the folder. Default 64 MiB. */
  maxBytes?: number;
  /** Shown in place of the server's port, by which Wireshark picks a protocol: 1883, say, for MQTT inside TLS. */
  serverPort?: number;
  /** Told when the capture stops, with CAPTURE_STOPPED. The sessions go on. By default a warning is printed. */
  onError?: (error: RxwireError) => void;
}

const RULES = {
  path: TEXT,
  folder: TEXT,
  name: FUNCTION,
  maxBytes: LIMIT,
  serverPort: integer(1, 65_535),
  onError: FUNCTION,
};

/**
 * Records the bytes that pass this place, both ways and with their times, as a pcapng file that only its owner can
 * read. Wireshark opens it, and `replayCapture` makes a test of it. Put it first, or right after `secure`.
 *
 * @example
 * ```ts
 * session.pipe(capture({ path: 'meters.pcapng' }), lines());
 * ```
 */
export function capture<In extends Data = Uint8Array, Out extends Data = Data>(
  options: CaptureOptions,
): Filter<In, Out> {
  checkOptions('capture', options, RULES);
  const {
    path,
    folder,
    name,
    serverPort,
    maxBytes = 64 * 1024 * 1024,
    onError = (error: RxwireError) => warn(error.message),
  } = options;
  const place = path ?? folder;
  if (place === undefined || (path && folder)) throw invalidOption('capture', 'give either path or folder');
  if (path && (name || /[/\\]$/.test(path)))
    throw invalidOption('capture', 'path is one file for all sessions; for a file each, give folder in its place');
  const settings = { place: resolve(place), isFolder: path === undefined, maxBytes, onError };
  return builtIn<In, Out>('capture', (context) => {
    const { channel } = context;
    const peer = () => (channel.remoteAddress ? formatAddress(channel.remoteAddress) : channel.transport.name);
    // eslint-disable-next-line @typescript-eslint/no-unnecessary-type-conversion -- An id may well be a number.
    const recorder = new Recorder(context, settings, serverPort, () => String(name?.(channel) ?? peer()));
    context.whenClosed(() => recorder.closed());
    return {
      event(event) {
        if (event.type === 'messageReceived') recorder.received(event.message);
        else if (event.type === 'opened') recorder.opened();
        else if (event.type === 'inputClosed' && !context.removed) recorder.inputEnded();
      },
      borrows: true,
      writeTakes: 'as beneath',
      write: (message) => recorder.written(message, () => context.write(message)),
      finish(done) {
        if (!context.removed) recorder.outputEnded();
        done();
      },
      dispose: () => recorder.disposed(),
    };
  });
}
