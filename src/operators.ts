/**
 * RxJS operators that slow their source when they have a backlog. Runs in Node.js and in browsers.
 * @module rxwire/operators
 */
export { bufferTime } from './operators/buffer-time';
export { concatMap } from './operators/concat-map';
export { delay } from './operators/delay';
export { fromIterable } from './operators/from-iterable';
export { holdSource, type SourceHold } from './operators/hold-source';
export { mapAsync, type MapAsyncOptions } from './operators/map-async';
export { mergeMap } from './operators/merge-map';
