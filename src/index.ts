// The `rxwire` entry in Node.js: the portable one, with a WebSocket that Node.js 20 has and that can pause.
export * from './browser';
export { connectWebSocket } from './transports/websocket/node/connect-websocket';
