// A loopback relay that does to each link what its plan says.
import { connect, createServer } from 'node:net';

export const FAULTS = ['none', 'split', 'stall', 'reset', 'half-close'];

/**
 * `planOf` gives each link its plan: a fault, whether it hits the way up or down, and after how
 * many bytes. A link's ordinary half-close and reset are passed on as they are.
 */
export function relay(targetPort, planOf) {
  return createServer({ allowHalfOpen: true, noDelay: true }, (near) => {
    const far = connect({ port: targetPort, host: '127.0.0.1', allowHalfOpen: true, noDelay: true });
    const plan = planOf();
    const reset = () => {
      // libuv refuses to reset a socket that is shutting down.
      for (const socket of [near, far]) {
        if (socket.destroyed) continue;
        if (socket.writableEnded && !socket.writableFinished) socket.once('finish', () => socket.resetAndDestroy());
        else socket.resetAndDestroy();
      }
    };
    for (const [from, to] of [
      [near, far],
      [far, near],
    ]) {
      from.on('error', reset);
      carry(from, to, plan.up === (from === near) ? plan : { fault: 'none' }, reset);
    }
  });
}

function carry(from, to, { fault, at, random }, reset) {
  let [seen, cut] = [0, false];
  let queue = Promise.resolve();
  const later = (task) => (queue = queue.then(() => to.writable && !cut && task()));
  from.on('data', (chunk) => {
    const offset = at - seen;
    seen += chunk.length;
    if (fault === 'split') {
      for (let start = 0, end; start < chunk.length; start = end) {
        const piece = chunk.subarray(start, (end = start + 1 + Math.floor(random() * chunk.length * 0.6)));
        later(() => new Promise((resolve) => to.write(piece, () => setImmediate(resolve))));
      }
    } else if (fault === 'none' || offset < 0 || offset >= chunk.length) later(() => to.write(chunk));
    else {
      later(() => to.write(chunk.subarray(0, offset)));
      if (fault === 'stall')
        later(() =>
          new Promise((resolve) => setTimeout(resolve, 20 * random())).then(
            () => to.writable && to.write(chunk.subarray(offset)),
          ),
        );
      else {
        later(() => {
          cut = true;
          if (fault === 'reset') reset();
          else to.end();
        });
      }
    }
  });
  from.on('end', () => later(() => to.end()));
}
