import { readRecording } from '../../src/capture/recording';

export const recordingOf = (bytes, selection = {}) => readRecording('test', bytes, selection);

/** What a file says that each side did, as `[at, side, data or type]`. */
export const stepsOf = (bytes, selection) =>
  recordingOf(bytes, selection).steps.map(({ at, from, type, bytes }) => [
    at,
    from,
    type === 'data' ? Buffer.from(bytes).toString('latin1') : type,
  ]);

/** The same without the times, as `side: data`. */
export const storyOf = (bytes, selection) => stepsOf(bytes, selection).map(([, from, what]) => `${from}: ${what}`);

export const sentBy = (side, bytes, selection) =>
  Buffer.concat(recordingOf(bytes, selection).steps.flatMap((step) => (step.from === side && step.bytes) || []));
