/**
 * The gateway server and the in-memory hub. The client, `connectGateway`, is in `rxwire`.
 * @module rxwire/gateway
 */
export type { Hub, HubOptions } from './gateway/hubs/hub';
export { memoryHub, type MemoryHubOptions } from './gateway/hubs/memory-hub';
export { gateway, type GatewayOptions } from './gateway/server/gateway';
export type { Middleware, MiddlewareContext, Passed, RouteContext } from './gateway/server/middleware';
export { Refusal } from './gateway/server/refusal';
export {
  routeBuilder,
  type Route,
  type RouteBuilder,
  type RouteDefinition,
  type Router,
  type StreamPolicy,
  type TopicChoice,
} from './gateway/server/routes';
export { throttleCalls, type ThrottleCallsOptions } from './gateway/server/throttle-calls';
