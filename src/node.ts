/**
 * The transports and filters that need Node.js.
 * @module rxwire/node
 */
/// <reference types="node" preserve="true" />
export { acceptTcp, type TcpAcceptorOptions } from './transports/tcp/accept-tcp';
export { connectTcp, type TcpConnectorOptions } from './transports/tcp/connect-tcp';
export type { Endpoint, SocketOptions } from './transports/tcp/endpoint';

export { capture, type CaptureOptions } from './capture/node/capture';
export { compress, type CompressOptions } from './filters/node/compress';
export { firewall, type FirewallOptions } from './filters/node/firewall';

export { handToHttp } from './transports/http/hand-to-http';
export { looksLikeHttp } from './transports/http/looks-like-http';
export { looksLikeTls } from './transports/tls/looks-like-tls';

export { fromDuplex, type DuplexOptions } from './transports/stream/from-duplex';
export type { ProxyOptions } from './contracts/proxy-options';
export type { TlsClientOptions } from './transports/tls/client-securer';
export { secure, type SecureOptions } from './transports/tls/secure';
export type { HandshakeOptions } from './transports/tls/securer';
export type { TlsServerOptions } from './transports/tls/server-securer';
export { startTls } from './transports/tls/start-tls';
export { toDuplex } from './transports/stream/to-duplex';
export { acceptUdp, openUdpSession, writeTo } from './transports/udp/accept-udp';
export { connectUdp, type UdpConnectorOptions } from './transports/udp/connect-udp';
export type { Datagram } from './transports/udp/datagram-transport';
export type { MulticastOptions, UdpAcceptorOptions, UdpOptions } from './transports/udp/udp-options';
export { acceptWebSocket, type WebSocketAcceptorOptions } from './transports/websocket/node/accept-websocket';
export type { WebSocketAuthentication } from './transports/websocket/node/authentication';
