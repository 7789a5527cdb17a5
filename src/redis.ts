/**
 * The hub on Redis Streams. Needs the `redis` package.
 * @module rxwire/redis
 */
export { redisHub, type RedisHubOptions } from './gateway/redis/redis-hub';
