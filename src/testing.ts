/**
 * Protocol tests without sockets or clocks, for any test framework.
 * @module rxwire/testing
 */
export { assertMarbles } from './testing/assert-marbles';
export { marbleSession, type MarbleScript, type MarbleSession } from './testing/marble-session';
export { runMarbles, type MarbleHelpers } from './testing/run-marbles';
export { verifyCodec, type CodecCase, type VerifyOptions } from './testing/verify-codec';
export { virtualPair, type VirtualPairOptions } from './testing/virtual-pair';
