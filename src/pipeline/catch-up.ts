import type { SessionCore } from '../session/core';

/** Once the work in progress is done, tells each stage what it has missed, and lets a close that waits go on. */
export function catchUpLater(session: SessionCore): void {
  session.run(() => {
    session.pipeline?.catchUp();
    session.life.check();
  });
}
