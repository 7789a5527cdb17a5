// Sends each burst that it is asked for to every client, and tells how much CPU time it has used.
const { createServer } = require('node:http');

const server = createServer();
const SERVERS = {
  rxwire() {
    const { SessionGroup, serve } = require('rxwire');
    const group = new SessionGroup();
    require('rxwire/node').acceptWebSocket({ server }).pipe(serve(group.join())).subscribe();
    return (text) => group.broadcast(text);
  },
  'rxwire gateway'() {
    const { gateway, memoryHub, routeBuilder } = require('rxwire/gateway');
    const hub = memoryHub();
    const routes = { news: routeBuilder().topic({ hub, handle: () => 'news' }) };
    require('rxwire/node')
      .acceptWebSocket({ server })
      .pipe(require('rxwire').serve(gateway(routes)))
      .subscribe();
    return (text) => hub.publish('news', text);
  },
  // The ceiling: frames made once, and one bare write a client.
  'one write'() {
    const sockets = [];
    let frames = [];
    server.on(
      'upgrade',
      (_, socket) => sockets.push(socket.on('error', () => undefined)) && socket.write('HTTP/1.1 101 OK\r\n\r\n'),
    );
    return (text, i, burst) => {
      frames.push(Buffer.of(0x81, text.length), Buffer.from(text));
      if (i < burst.length - 1) return;
      const bytes = Buffer.concat(frames);
      frames = [];
      for (const socket of sockets) socket.write(bytes);
    };
  },
  ws() {
    const { clients } = new (require('ws').WebSocketServer)({ server });
    return (text) => clients.forEach((client) => client.send(text));
  },
  'Socket.IO'() {
    const io = new (require('socket.io').Server)(server, { pingInterval: 600_000 });
    io.on('connection', (socket) => socket.join('news'));
    return (text) => io.to('news').emit('m', text);
  },
};

const send = SERVERS[process.argv[2]]();
process.on('message', ({ texts }) => (texts ? texts.forEach(send) : process.send(process.cpuUsage())));
server.listen({ port: 0, host: '127.0.0.1', backlog: 4096 }, () => process.send(server.address().port));
