// A line chat. Join with `socat - TCP:127.0.0.1:7000` or `telnet 127.0.0.1 7000`.
import { tap } from 'rxjs';
import { SessionGroup, lines, serve } from 'rxwire';
import { acceptTcp } from 'rxwire/node';

const room = new SessionGroup<string>();

function announce(line: string): void {
  // Control characters would let one member drive the others' terminals.
  room.broadcast(line.replace(/(?!\t)\p{Cc}/gu, ''));
}

acceptTcp({
  port: Number(process.env.PORT ?? 7000),
  // A member who falls this far behind is dropped, so a stalled client costs at most 1 MiB.
  maxQueuedBytes: 1024 * 1024,
  onListening({ address }) {
    console.log(`Chat on port ${address.port ?? 0}. Join with: socat - TCP:127.0.0.1:${address.port ?? 0}`);
  },
})
  .pipe(
    serve((session) =>
      session.pipe(
        lines({ maxLength: 4096, onInvalid: 'skip' }),
        room.join(),
        tap((event) => {
          const { channel } = event;
          const name = `guest${channel.id}`;
          if (event.type === 'opened') announce(`* ${name} joined; /quit leaves`);
          else if (event.type === 'messageReceived') {
            if (event.message.trim() === '/quit') channel.close();
            else announce(`<${name}> ${event.message}`);
          } else if (event.type === 'exceptionCaught') channel.write(`! ${event.error.message}`);
          else if (event.type === 'closed') announce(`* ${name} ${event.error ? 'was dropped' : 'left'}`);
        }),
      ),
    ),
  )
  .subscribe({
    error(error: Error) {
      console.error(`${error.message}. Set PORT to use another port.`);
      process.exitCode = 1;
    },
  });
