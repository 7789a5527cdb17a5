// The addon, whose source is in the package's `native` folder. A result below zero is minus an errno.
import { existsSync } from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, join } from 'node:path';
import { getSystemErrorName } from 'node:util';
import { toError } from '../../errors';

export const READS = 1;
export const WRITES = 2;
/** The numbers that `poll` and `writeEach` have for each socket. */
export const RECORD = 3;

/** An epoll set, and the descriptors that it owns. No call waits. */
export interface Reactor {
  /** Returns a copy of a descriptor. It is closed when the thread ends, at the latest. */
  adopt(descriptor: number): number;
  /** Sets which of `READS` and `WRITES` wake us. */
  watch(descriptor: number, interest: number): number;
  /**
   * Reads each socket that is ready into `memory`, one behind the other and none more than its share. Returns the
   * number of records: a descriptor, the result of its read, and whether it can be written.
   */
  poll(records: Int32Array, memory: Uint8Array): number;
  read(descriptor: number, into: Uint8Array): number;
  /** Each record has a descriptor, a start in `memory`, and a size, which is replaced by the result. Size 0 is skipped. */
  writeEach(records: Int32Array, count: number, memory: Uint8Array): void;
  writeParts(descriptor: number, parts: Uint8Array[]): number;
  writeFile(descriptor: number, file: number, position: number, size: number): number;
  end(descriptor: number): number;
  close(descriptor: number, reset: 0 | 1): void;
}

interface Addon {
  openReactor(onReady: () => void): Reactor | number;
  /** Zero leaves an option as it is. */
  configure(descriptor: number, receiveBufferSize: number, sendBufferSize: number, userTimeoutMs: number): number;
  /** Fills in both buffer sizes; for TCP, the round trip in µs and the retransmits; else the peer's pid, uid and gid. */
  describe(descriptor: number, values: Float64Array): void;
  /** Returns a socket with SO_REUSEPORT, which is the caller's to close. */
  bindShared(ipAddress: string, port: number, ipv6Only: 0 | 1): number;
}

function load(): Addon {
  if (process.platform !== 'linux')
    throw new Error(`rxwire/native needs Linux; on ${process.platform}, use rxwire/node`);
  // In a bundle, this file is no longer in its package.
  const require = createRequire(typeof __filename === 'string' ? __filename : process.argv[1]);
  let root = 'node_modules/rxwire';
  try {
    root = dirname(require.resolve('rxwire/package.json'));
    return require(join(root, 'native/rxwire.node')) as Addon;
  } catch (cause) {
    const isBuilt = existsSync(join(root, 'native/rxwire.node'));
    const problem = isBuilt ? `can't load its addon (${toError(cause).message})` : 'has not been built';
    const folder = /^[\w./@+-]+$/.test(root) ? root : `'${root.replaceAll("'", "'\\''")}'`;
    const advice = `rxwire/native ${problem}; run: npm run build:native --prefix ${folder}`;
    throw Object.assign(new Error(advice, { cause }), { code: 'MODULE_NOT_FOUND' });
  }
}

export const addon = load();

/** As Node.js would make it. */
export function systemError(syscall: string, errno: number): Error {
  const code = getSystemErrorName(errno);
  return Object.assign(new Error(`${syscall} ${code}`), { errno, code, syscall });
}

export function checked(syscall: string, result: number): number {
  if (result < 0) throw systemError(syscall, result);
  return result;
}
