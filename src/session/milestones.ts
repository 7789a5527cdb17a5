// How far a session's life has come at one place in its pipeline, as a set of bits. Each milestone is passed once,
// and in this order, though any but the first may be left out.
export const CREATED = 1;
export const OPENED = 2;
export const SECURED = 4;
export const INPUT_ENDED = 8;
/** A filter has failed the session. */
export const FAILED = 16;
export const CLOSED = 32;
export const OPENING = CREATED | OPENED | SECURED;
/** No message follows either of these. */
export const ENDS = INPUT_ENDED | FAILED;
export const ALL = OPENING | ENDS | CLOSED;
/** No milestone: this one comes and goes. */
export const UNWRITABLE = 64;

/** By the type of the event that tells of it. */
export const MILESTONES: Partial<Record<string, number>> = {
  created: CREATED,
  opened: OPENED,
  secured: SECURED,
  inputClosed: INPUT_ENDED,
  closed: CLOSED,
};
