import { join } from 'node:path';
import { acceptPipe, connectPipe, connectWebSocket } from 'rxwire';
import { acceptTcp, acceptUdp, acceptWebSocket, connectTcp, connectUdp, openUdpSession, secure } from 'rxwire/node';
import { ca, localhost } from './certificates';
import { scratchFolder } from './harness';

let pipes = 0;
const RELIABLE = { halfClose: true, reliable: true, showsAbort: true };

/** Every transport that has an acceptor and a connector, with what it can do. */
export const transports = [
  {
    ...RELIABLE,
    name: 'tcp',
    accept: (options) => acceptTcp({ port: 0, ...options }),
    connect: (address, options) => connectTcp({ ...address, ...options }),
  },
  {
    ...RELIABLE,
    name: 'unix',
    showsAbort: false,
    accept: (options) => acceptTcp({ path: join(scratchFolder(), 'socket'), ...options }),
    connect: (address, options) => connectTcp({ ...address, ...options }),
  },
  {
    ...RELIABLE,
    name: 'pipe',
    accept: (options) => acceptPipe({ name: `contract-${++pipes}`, ...options }),
    connect: (address, options) => connectPipe({ name: address.path, ...options }),
  },
  {
    ...RELIABLE,
    name: 'tls',
    accept: (options) => acceptTcp({ port: 0, tls: localhost, ...options }),
    connect: (address, options) => connectTcp({ ...address, tls: { ca }, ...options }),
  },
  {
    ...RELIABLE,
    name: 'secure on a pipe',
    accept: (options) => acceptPipe({ name: `contract-${++pipes}`, ...options }),
    connect: (address, options) => connectPipe({ name: address.path, ...options }),
    layer: { server: secure(localhost), client: secure({ ca }) },
  },
  {
    ...RELIABLE,
    name: 'websocket',
    halfClose: false,
    accept: (options) => acceptWebSocket({ port: 0, ...options }),
    connect: ({ port }, options) => connectWebSocket({ url: `ws://127.0.0.1:${port}`, ...options }),
  },
  {
    name: 'udp',
    accept: (options) => acceptUdp({ port: 0, ...options }),
    connect: (address, options) => connectUdp({ ...address, ...options }),
    announce: (service, client) => openUdpSession(service, client.localAddress),
  },
];
