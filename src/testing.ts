/**
 * Protocol tests without sockets or clocks, for any test framework.
 * @module rxwire/testing
 */
export { assertMarbles } from './testing/assert-marbles';
export { captureToMarbles } from './testing/capture-to-marbles';
export type { CaptureSelection } from './testing/load-recording';
export { marbleSession, type MarbleScript, type MarbleSession } from './testing/marble-session';
export { replayCapture, type ReplayOptions } from './testing/replay-capture';
export { runMarbles, type MarbleHelpers } from './testing/run-marbles';
export { verifyCodec, type CodecCase, type VerifyOptions } from './testing/verify-codec';
export { virtualPair, type VirtualPairOptions } from './testing/virtual-pair';
