// Keeps idle sessions, and tells how much memory it uses.
let count = () => 0;
if (process.argv[2] !== 'node:net') {
  const { detectIdle, lines, serve } = require('rxwire');
  const onListening = (service) => {
    count = () => service.stats.messagesRead;
    process.send(service.address.port);
  };
  require('rxwire/node')
    .acceptTcp({ port: 0, onListening })
    .pipe(serve((session) => session.pipe(detectIdle({ readerMs: 600_000 }), lines())))
    .subscribe();
} else {
  let heard = 0;
  count = () => heard;
  const server = require('node:net').createServer((socket) =>
    socket.on('data', () => heard++).on('error', () => undefined),
  );
  server.listen({ port: 0, host: '127.0.0.1', backlog: 4096 }, () => process.send(server.address().port));
}

process.on('message', () => {
  // First, since adding up the statistics leaves garbage for each session.
  const heard = count();
  for (let i = 0; i < 3; i++) globalThis.gc();
  const { user, system } = process.cpuUsage();
  process.send({ heard, cpu: user + system, ...process.memoryUsage() });
});
