/**
 * A page that shows live sessions: their pipelines, their holds and their traffic.
 * @module rxwire/inspect
 */
/// <reference types="node" preserve="true" />
export { createInspector, type Inspector, type InspectorOptions } from './inspect/inspector';
export type { RedactContext } from './inspect/redaction';
