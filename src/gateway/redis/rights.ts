import { randomUUID } from 'node:crypto';
import { codeOf, toError } from '../../errors';
import type { Format } from './format';
import type { RedisRouter } from './router';

/**
 * Tries the user's rights on a topic of no one's. Rejects if the hub could do nothing. A user may well be meant only
 * to publish, only to subscribe, or only for some topics, so otherwise it gives what to warn of.
 */
export async function tryRights(router: RedisRouter, { trials }: Format, prefix: string): Promise<Error | undefined> {
  const key = `${prefix}\0trial ${randomUUID()}`;
  const run = (script: string) => router.send(key, ['EVAL', script, '1', key]);
  // A Redis that only takes no writes now may later.
  const refusalOf = (trial: Promise<unknown>) =>
    trial.then(
      () => undefined,
      (error: unknown) => (codeOf(error) === 'HUB_UNAVAILABLE' ? undefined : toError(error)),
    );
  const publishing = await refusalOf(run(trials.publish));
  const subscribing = await refusalOf(run(trials.subscribe).then(() => router.tryListening(key)));
  const cause = publishing ?? subscribing;
  if (!cause) return undefined;
  const denied = [publishing && 'publish', subscribing && 'subscribe'].filter(Boolean).join(' or ');
  const problem = `The Redis user may not ${denied} under ${prefix}*, whose keys and channels a hub needs`;
  const error = new Error(`${problem}: ${cause.message}`, { cause });
  if (publishing && subscribing && !(await mayHaveSomeTopics(router, key, prefix, cause))) throw error;
  return error;
}

async function mayHaveSomeTopics(
  router: RedisRouter,
  key: string,
  prefix: string,
  { message }: Error,
): Promise<boolean> {
  if (!/\bkeys?\b/.test(message)) return false;
  try {
    const user = await router.send<string>(key, ['ACL', 'WHOAMI']);
    const rules = await router.send<Record<string, unknown> | unknown[]>(key, ['ACL', 'GETUSER', user]);
    return JSON.stringify(Array.isArray(rules) ? rules[rules.indexOf('keys') + 1] : rules.keys).includes(prefix);
  } catch {
    // It may not read its own rules.
    return true;
  }
}
