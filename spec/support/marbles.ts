import { TestScheduler } from 'rxjs/testing';
import { assertMarbles, marbleSession, runMarbles } from 'rxwire/testing';

export const inVirtualTime = (test) => new TestScheduler(assertMarbles).run(test);

/** Runs one marble session, and hands it to `expectations`. `script` may be a function of RxJS's helpers. */
export const marbles = (script, expectations) =>
  inVirtualTime(
    (helpers) => void expectations(marbleSession(helpers, typeof script === 'function' ? script(helpers) : script)),
  );

/** The same where promises run too. */
export const asyncMarbles = (script, expectations) =>
  runMarbles((helpers) => expectations(marbleSession(helpers, script)));

export const write = (message) => (channel) => channel.write(message);

/** `h` holds reads and `r` releases them. */
export function holding() {
  let release;
  return { h: (channel) => (release = channel.hold('reads')), r: () => release() };
}
