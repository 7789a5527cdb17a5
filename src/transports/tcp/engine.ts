import type { Data } from '../../bytes/data';
import type { Transport } from '../../contracts/transport';
import type { Rule } from '../../support/options';
import type { SharedBinder } from './listen';
import type { SocketTransport } from './socket-transport';

/** What moves the bytes of TCP sessions in place of Node.js, which still listens, dials and shakes hands. */
export interface Engine {
  /** Those of its own options. */
  readonly rules: Readonly<Record<string, Rule>>;
  /** For `reusePort`. */
  readonly bindShared: SharedBinder;
  transportFor(opening: SocketTransport): Transport<Uint8Array, Data>;
}
