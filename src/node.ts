/**
 * The transports and filters that need Node.js.
 * @module rxwire/node
 */
/// <reference types="node" preserve="true" />
export { acceptTcp, type TcpAcceptorOptions } from './transports/node/accept-tcp';
export { connectTcp, type TcpConnectorOptions } from './transports/node/connect-tcp';
export type { Endpoint, SocketOptions } from './transports/node/endpoint';

export { compress, type CompressOptions } from './filters/node/compress';
export { firewall, type FirewallOptions } from './filters/node/firewall';

export { fromDuplex, type DuplexOptions } from './transports/node/from-duplex';
export type { ProxyOptions } from './transports/node/proxy/proxy-options';
export type { TlsClientOptions } from './transports/node/tls/client-securer';
export { secure, type SecureOptions } from './transports/node/tls/secure';
export type { HandshakeOptions } from './transports/node/tls/securer';
export type { TlsServerOptions } from './transports/node/tls/server-securer';
export { startTls } from './transports/node/tls/start-tls';
export { toDuplex } from './transports/node/to-duplex';
export { acceptUdp, openUdpSession, writeTo, type UdpAcceptorOptions } from './transports/node/udp/accept-udp';
export { connectUdp, type UdpConnectorOptions } from './transports/node/udp/connect-udp';
export type { MulticastOptions, UdpOptions } from './transports/node/udp/udp-options';
export { acceptWebSocket, type WebSocketAcceptorOptions } from './transports/node/websocket/accept-websocket';
export type { WebSocketAuthentication } from './transports/node/websocket/admission';
