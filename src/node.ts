/**
 * The transports and filters that need Node.js.
 * @module rxwire/node
 */
export { acceptTcp, type TcpAcceptorOptions } from './transports/node/accept-tcp';
export { connectTcp, type TcpConnectorOptions } from './transports/node/connect-tcp';
export type { Endpoint, SocketOptions } from './transports/node/endpoint';

export { compress, type CompressOptions } from './filters/node/compress';
export { firewall, type FirewallOptions } from './filters/node/firewall';
