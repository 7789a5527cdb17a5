/**
 * The gateway server and the in-memory hub. The client, `connectGateway`, is in `rxwire`.
 * @module rxwire/gateway
 */
export type { Hub, HubOptions } from './gateway/hubs/hub';
export { memoryHub, type MemoryHubOptions } from './gateway/hubs/memory-hub';
export { gateway, type GatewayOptions } from './gateway/server/gateway';
export {
  Refusal,
  routeBuilder,
  type Route,
  type RouteBuilder,
  type RouteContext,
  type RouteDefinition,
  type StreamPolicy,
} from './gateway/server/routes';
