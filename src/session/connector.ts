import type { Session } from '../contracts/events';
import { formatAddress } from '../contracts/format-address';
import {
  CONNECTOR_RULES,
  DEFAULT_CONNECT_TIMEOUT_MS,
  SESSION_RULES,
  limitsOf,
  type ConnectorOptions,
} from '../contracts/session-options';
import type { Transport } from '../contracts/transport';
import { RxwireError, toError } from '../errors';
import { linkable } from '../support/link';
import { onAbort } from '../support/on-abort';
import { knownOptions, type Rule, type RulesOf } from '../support/options';
import { after } from '../support/time';
import { SessionCore } from './core';
import { FullSession } from './full-session';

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
  return messageConnector(caller, options, rules, dial, FullSession);
}

/** Without `Core`, only for a browser's WebSocket. See `FullSession`. */
export function messageConnector<In, Out>(
  caller: string,
  options: ConnectorOptions,
  rules: Record<string, Rule>,
  dial: () => Transport<In, Out>,
  Core = SessionCore,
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
    const core = new Core(transport, { limits, dialled: true, signal });
    core.connectTimer = after(connectTimeoutMs, () => {
      const problem = `No connection to ${formatAddress(transport.serviceAddress)} in ${connectTimeoutMs} ms`;
      core.abort(new RxwireError('CONNECT_TIMEOUT', `${problem}; connectTimeoutMs sets this limit`));
    });
    const abort = () => core.abort(toError(signal?.reason));
    if (signal?.aborted) abort();
    else if (signal) core.whenClosed(onAbort(signal, abort));
    core.attach(sink, lifetime);
    core.flow();
    core.start();
  });
}
