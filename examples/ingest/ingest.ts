import { filter, pipe } from 'rxjs';
import { lines, messages, parseWith, serve, type ByteSession } from 'rxwire';
import { bufferTime, concatMap } from 'rxwire/operators';

export interface Reading {
  device: string;
  value: number;
}

function parse(line: string): Reading {
  const [device, value = ''] = line.split(',').map((field) => field.trim());
  if (device === '' || value === '' || !Number.isFinite(Number(value))) throw new Error('it is not "device,number"');
  return { device, value: Number(value) };
}

/** Stores the readings of all sessions in batches, one batch at a time. A slow `insert` slows the devices. */
export const ingest = (insert: (rows: Reading[]) => Promise<unknown>, batchSize = 1000) =>
  pipe(
    serve((session: ByteSession) => session.pipe(lines({ maxLength: 256 }), parseWith(parse, { onInvalid: 'skip' }))),
    messages(),
    bufferTime(100, null, batchSize),
    filter((rows) => rows.length > 0),
    concatMap(insert),
  );
