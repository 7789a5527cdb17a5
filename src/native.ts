/**
 * TCP and Unix sockets on an epoll addon, for Linux. Build it with `npm run build:native`.
 * @module rxwire/native
 */
/// <reference types="node" preserve="true" />
export { acceptTcp, connectTcp, type NativeSocketOptions } from './transports/native/native-tcp';
export type { SendFileOptions } from './transports/native/file-region';
export { sendFile } from './transports/native/send-file';
export { socketInfo, type SocketInfo } from './transports/native/socket-info';
