import { lastValueFrom } from 'rxjs';
import type { Channel } from '../../contracts/channel';
import { RxwireError, toError } from '../../errors';
import { tapAside } from '../../pipeline/tap';
import { BATCH_BYTES } from '../../queues/write-queue';
import {
  countAside,
  factsOf,
  pauseQueue,
  takesWrites,
  whenClosed,
  writesAsTheyAre,
  writesToStream,
} from '../../session/control';
import { after } from '../../support/time';
import { FileRegion, type SendFileOptions } from './file-region';
import { NativeSocket } from './native-socket';

/** `sendfile` waits for the disk, and the event loop with it, so one call is given no more than this. */
const MAX_AT_ONCE = 1024 * 1024;

/**
 * Sends a file behind what has been written, and resolves with its size once the operating system has it all. On a
 * native link with no filter that takes writes, the kernel sends it without a copy, and later writes wait behind it.
 * Otherwise it is read and written in chunks, so await it before the next write. If it fails midway, so does the session.
 *
 * @example
 * ```ts
 * session.pipe(respond(async (_, channel) => void (await sendFile(channel, 'firmware.bin'))));
 * ```
 */
export async function sendFile(
  channel: Channel<Uint8Array>,
  path: string | URL,
  range: SendFileOptions = {},
): Promise<number> {
  if (!writesToStream(channel)) {
    const cure = 'give it a channel from beneath the framer, or write the chunks of createReadStream as frames';
    throw new RxwireError('INVALID_STATE', `sendFile needs a stream of bytes, and this channel takes frames; ${cure}`);
  }
  if (!takesWrites(channel)) throw closed(channel);
  const region = new FileRegion(path, range);
  const size = region.left;
  const release = channel.hold('close', 'sendFile');
  const forget = whenClosed(channel, () => countAside(channel, region.left, 'lost'));
  try {
    await (writesAsTheyAre(channel) ? aroundQueue(channel, region) : throughFilters(channel, region));
    return size;
  } catch (error) {
    // The peer must not take part of the file for all of it.
    channel.abort(toError(error));
    throw error;
  } finally {
    forget();
    release();
    region.close();
  }
}

function closed(channel: Channel<never>): Error {
  return factsOf(channel).life.outcome?.error ?? new RxwireError('CLOSED', 'The output ended before the file was sent');
}

function unlessClosed<T>(channel: Channel<never>, start: (done: (result: T) => void) => void): Promise<T> {
  return new Promise((resolve, reject) => {
    const forget = whenClosed(channel, () => reject(closed(channel)));
    start((result) => {
      forget();
      resolve(result);
    });
  });
}

async function aroundQueue(channel: Channel<never>, region: FileRegion): Promise<void> {
  const resume = await unlessClosed<() => void>(channel, (done) => pauseQueue(channel, done));
  while (region.left > 0) {
    const count = await sendSome(channel, region);
    region.advance(count);
    countAside(channel, count, 'sent');
  }
  resume();
}

/** Uses the link in the write queue's place, and under its timeout. */
async function sendSome(channel: Channel<never>, region: FileRegion): Promise<number> {
  const { link, limits, life } = factsOf(channel);
  const show = tapAside(channel);
  const socket = link instanceof NativeSocket && !show ? link : undefined;
  const chunk = socket ? undefined : await region.read(BATCH_BYTES);
  if (life.link === 'gone') throw closed(channel);
  if (chunk?.length === 0) return 0;
  if (chunk) show?.(chunk);
  const stall = after(limits.writeTimeoutMs, () => {
    const problem = `The peer reads too slowly or not at all: none of a file's last ${region.left} bytes left`;
    channel.abort(
      new RxwireError('WRITE_TIMEOUT', `${problem} in ${limits.writeTimeoutMs} ms; writeTimeoutMs sets this limit`),
    );
  });
  return unlessClosed<number>(channel, (done) => {
    if (chunk) link.write([chunk], () => done(chunk.length));
    else socket?.writeFile(region.file, region.position, Math.min(region.left, MAX_AT_ONCE), done);
  }).finally(() => stall.cancel());
}

async function throughFilters(channel: Channel<Uint8Array>, region: FileRegion): Promise<void> {
  const facts = factsOf(channel);
  let writes = facts.totals.messagesWritten;
  while (region.left > 0) {
    const chunk = await region.read(BATCH_BYTES);
    if (!takesWrites(channel)) throw closed(channel);
    if (facts.totals.messagesWritten !== writes++)
      throw new RxwireError('INVALID_STATE', 'Something was written in the middle of a file; await sendFile first');
    region.advance(chunk.length);
    channel.write(chunk);
    await lastValueFrom(channel.flushed(), { defaultValue: undefined });
  }
}
