/**
 * Sessions, filters, codecs and buffers. Runs in Node.js and in browsers.
 * @module rxwire
 */
export { RxwireError, type CodedError, type ErrorCode } from './errors';

export { cachedAllocator, simpleAllocator, type Allocator, type CachedAllocatorOptions } from './bytes/allocators';
export type { Charset, Encoding } from './bytes/charsets';
export { CompositeBuffer } from './bytes/composite-buffer';
export type { CompositeCursor, CursorOptions } from './bytes/composite-cursor';
export type { Data } from './bytes/data';
export { IoBuffer, type PrefixedStringOptions, type StringOptions } from './bytes/io-buffer';
export type { BufferOptions } from './bytes/io-window';
export type { NumberAccess } from './bytes/numbers';

export { AttributeKey, type Attributes } from './contracts/attributes';
export type { Address, CertificateInfo, Channel, HoldKind, Service, TlsInfo, TransportInfo } from './contracts/channel';
export { createConnector } from './session/connector';
export { defineFilter } from './pipeline/define-filter';
export { explain } from './pipeline/explain';
export type { Explanation, HoldExplanation, StageExplanation } from './pipeline/explanation';
export { named } from './support/named';
export type { ByteSession, Filter, Session, SessionEvent, SessionSignal, SessionSignals } from './contracts/events';
export type { FilterContext, FilterHooks, FilterSetup } from './contracts/filter';
export type { AcceptorOptions, ConnectorOptions, SessionOptions } from './contracts/session-options';
export type { ServiceStats, Stats, Traffic } from './contracts/stats';
export type { Timer } from './support/time';
export type { Transport, TransportHost } from './contracts/transport';

export { checksum, type ChecksumOptions } from './codecs/checksum';
export { cobs } from './codecs/cobs';
export { codec, type Codec, type Decoder } from './codecs/codec';
export { concatenatedJson } from './codecs/concatenated-json';
export { contentLength } from './codecs/content-length';
export type { DecodeOptions } from './codecs/decode-loop';
export type { FrameOptions } from './codecs/lending-loop';
export { delimited, type DelimitedOptions } from './codecs/delimited';
export { demuxCodec } from './codecs/demux-codec';
export { enclosed, type EnclosedOptions } from './codecs/enclosed';
export { fixedLength, type FixedLengthOptions } from './codecs/fixed-length';
export { generatorCodec, type Decoding, type FrameReader } from './codecs/generator-codec';
export { hdlc, type HdlcOptions } from './codecs/hdlc';
export { json, type JsonOptions } from './codecs/json';
export { lengthPrefixed, type LengthPrefixedOptions } from './codecs/length-prefixed';
export { lines, type LinesOptions } from './codecs/lines';
export { ndjson, type NdjsonOptions } from './codecs/ndjson';
export { octetCounted, type OctetCountedOptions } from './codecs/octet-counted';
export { parseWith, type ParseWithOptions } from './codecs/parse-with';
export { prefixedStrings, type PrefixedStringsOptions } from './codecs/prefixed-strings';
export type { Schema, SchemaResult } from './codecs/schema';
export { silenceDelimited, type SilenceOptions } from './codecs/silence-delimited';
export { slip } from './codecs/slip';
export { text, type TextOptions } from './codecs/text';
export type { EncodedText } from './codecs/text-bytes';
export type { EncodingOptions } from './codecs/text-options';

export { detectProtocol, type DetectProtocolOptions, type ProtocolTest } from './pipeline/detect-protocol';
export { detectIdle, type IdleOptions } from './filters/detect-idle';
export { chainOf, filterChain, type AnyFilter, type FilterChain } from './pipeline/filter-chain';
export { inbound } from './filters/inbound';
export { keepAlive, type PingOptions, type PongOptions } from './filters/keep-alive';
export { logEvents, type LogOptions, type Logger } from './filters/log-events';
export { messages } from './filters/messages';
export { ofType } from './filters/of-type';
export { outbound } from './filters/outbound';
export { rateLimit, type RateLimitOptions } from './filters/rate-limit';
export { reportSent } from './filters/report-sent';
export { stageTimer, type StageTime, type StageTimer } from './filters/stage-timer';
export { switchProtocol } from './pipeline/switch-protocol';
export { throttleConnections, type ThrottleOptions } from './filters/throttle-connections';

export { createAcceptor, type Listener, type ListenerHost } from './server/acceptor';
export { bridge } from './handlers/bridge';
export { createClient } from './client/client';
export type { Client, ClientOptions, RequestOptions, SendOptions } from './client/types';
export { eachMessage } from './handlers/each-message';
export { failover } from './client/failover';
export { createPool, type Pool, type PoolOptions } from './client/pool';
export { reconnect, type LinkState, type ReconnectOptions } from './client/reconnect';
export type { IdMatching } from './client/reply-matcher';
export type { Overflow } from './handlers/push-writer';
export { respond } from './handlers/respond';
export { respondMany, type RespondManyOptions } from './handlers/respond-many';
export type { RespondOptions } from './handlers/responder';
export { serve, type ServeOptions } from './server/serve';
export { SessionGroup, type GroupOptions } from './handlers/session-group';
export { transmit, type TransmitOptions } from './handlers/transmit';

export { acceptPipe, connectPipe } from './transports/pipe/pipe';
export { connectWebSocket } from './transports/websocket/connect-browser';
export {
  WEB_SOCKET,
  closeWebSocket,
  type WebSocketConnectorOptions,
  type WebSocketInfo,
  type WebSocketOptions,
} from './transports/websocket/shared';

export type { AsJson } from './gateway/as-json';
export { connectGateway } from './gateway/client/connect-gateway';
export type {
  CallOptions,
  GatewayClient,
  GatewayClientOptions,
  GatewayState,
  StreamOptions,
} from './gateway/client/types';
export { upload, type UploadOptions, type UploadSource } from './gateway/client/upload';
export type { Member, PresenceEvent, RouteType, TopicEvent } from './gateway/protocol';
export { isRefusal, type RefusalData } from './gateway/refusal-data';
export type { Serializer } from './gateway/values';
