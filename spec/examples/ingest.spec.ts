import { setTimeout as sleep } from 'node:timers/promises';
import { from } from 'rxjs';
import { transmit } from 'rxwire';
import { runMarbles, virtualPair } from 'rxwire/testing';
import { ingest } from '../../examples/ingest/ingest';

it('the ingest stores full batches one at a time, then the rest, and skips a bad line', () =>
  runMarbles(({ expectObservable }) => {
    const devices = ['a,1\na,2\na,3\na,4\na,5\n', 'b, 1\r\nb,\r\nb,2\r\n'].map((text) => {
      const { client, server } = virtualPair();
      client.pipe(transmit([text], { whenDone: 'end' })).subscribe();
      return server;
    });
    const insert = (rows) => sleep(10, rows.map(({ device, value }) => device + value).join());
    expectObservable(from(devices).pipe(ingest(insert, 2))).toBe('10ms w 9ms x 9ms y 99ms (z|)', {
      w: 'a1,a2',
      x: 'a3,a4',
      y: 'a5,b1',
      z: 'b2',
    });
  }));
