import { Duplex, type Readable, type Writable } from 'node:stream';
import { RxwireError } from '../../errors';

/** Unlike `Duplex.from`, this goes on reading when the writable has gone, as a child's stdin does when it exits. */
export function joinStreams({ readable, writable }: { readable: Readable; writable: Writable }): Duplex {
  const duplex = new Duplex({
    read: () => readable.resume(),
    write: (chunk: Uint8Array, _, done) => writable.write(chunk, done),
    final(done) {
      if (writable.writable) writable.end(() => done());
      else done();
    },
    destroy(error, done) {
      readable.destroy();
      writable.destroy();
      done(error);
    },
  });
  readable.on('data', (chunk) => duplex.push(chunk) || readable.pause());
  readable.on('end', () => duplex.push(null));
  readable.on('error', (error) => duplex.destroy(error));
  readable.on(
    'close',
    () =>
      readable.readableEnded || duplex.destroy(new RxwireError('CLOSED', 'The readable was destroyed before its end')),
  );
  // A write that fails gets the error in its callback.
  writable.on('error', () => undefined);
  if (readable.readableEnded) duplex.push(null);
  return duplex;
}
