import { RxwireError, toError } from '../errors';
import { knownOptions, type Rule, type RulesOf } from '../support/options';
import type { Address } from '../contracts/channel';
import { SessionCore } from '../session/core';
import type { Session } from '../contracts/events';
import { linkable } from '../support/link';
import { onAbort } from '../support/on-abort';
import {
  CONNECTOR_RULES,
  DEFAULT_CONNECT_TIMEOUT_MS,
  SESSION_RULES,
  limitsOf,
  type ConnectorOptions,
} from '../contracts/session-options';
import { streamQueueFor } from '../queues/stream-queue';
import { after } from '../support/time';
import type { Transport } from '../contracts/transport';

/**
 * Makes a connector for a transport of your own: a cold session that calls `dial` for each subscription.
 * `dial` only makes the transport; dialling begins in its `start`.
 */
export function createConnector<In, Out>(
  dial: () => Transport<In, Out>,
  options: ConnectorOptions = {},
): Session<In, Out> {
  const known = knownOptions('createConnector', options, { ...SESSION_RULES, ...CONNECTOR_RULES });
  return connector('createConnector', known, {}, dial);
}

export function connector<In, Out, Options extends ConnectorOptions>(
  caller: string,
  options: Options,
  rules: NoInfer<RulesOf<Options, ConnectorOptions>>,
  dial: () => Transport<In, Out>,
): Session<In, Out> {
  return messageConnector(caller, options, rules, dial, streamQueueFor);
}

/** Without `queueFor`, only for transports that are not streams. */
export function messageConnector<In, Out>(
  caller: string,
  options: ConnectorOptions,
  rules: Record<string, Rule>,
  dial: () => Transport<In, Out>,
  queueFor?: typeof streamQueueFor,
): Session<In, Out> {
  const limits = limitsOf(caller, options, false, { ...CONNECTOR_RULES, ...rules });
  const { connectTimeoutMs = DEFAULT_CONNECT_TIMEOUT_MS, signal } = options;
  return linkable((sink, lifetime) => {
    let transport: Transport<In, Out>;
    try {
      transport = dial();
    } catch (error) {
      sink.error(error);
      return;
    }
    const core = new SessionCore(transport, { limits, dialled: true, streamQueue: queueFor?.(transport) });
    core.startTimer = after(connectTimeoutMs, () => {
      const problem = `No connection to ${formatAddress(transport.serviceAddress)} in ${connectTimeoutMs} ms`;
      core.abort(new RxwireError('CONNECT_TIMEOUT', `${problem}; connectTimeoutMs sets this limit`));
    });
    const abort = () => core.abort(toError(signal?.reason));
    core.signal = signal;
    if (signal?.aborted) abort();
    else if (signal) core.whenClosed(onAbort(signal, abort));
    core.attach(sink, lifetime);
    core.start();
  });
}

export function formatAddress(address: Address | undefined): string {
  if (address?.host === undefined) return address?.path ?? 'the peer';
  const host = address.host.includes(':') ? `[${address.host}]` : address.host;
  return address.port === undefined ? host : `${host}:${address.port}`;
}
