import { invalidOption } from '../../support/options';

const [major, minor] = process.versions.node.split('.').map(Number);
const inThisNode = major > 23 || (major === 23 && minor >= 1) || (major === 22 && minor >= 12);
/** Elsewhere SO_REUSEPORT does not spread the peers, and libuv refuses it. */
const onThisSystem = ['linux', 'android', 'freebsd', 'sunos', 'aix'].includes(process.platform);

export const CAN_REUSE_PORT = inThisNode && onThisSystem;

/** An older Node.js would ignore the option without a word. */
export function checkReusePort(caller: string, { reusePort }: { reusePort?: boolean }): void {
  if (!reusePort || CAN_REUSE_PORT) return;
  throw invalidOption(
    caller,
    onThisSystem
      ? `reusePort needs Node.js 22.12 or 23.1 and later, but this is ${process.versions.node}`
      : `reusePort is not available on ${process.platform}`,
  );
}
