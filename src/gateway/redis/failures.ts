import { RxwireError, toError } from '../../errors';

export function unavailable(cause: unknown): RxwireError {
  return new RxwireError('HUB_UNAVAILABLE', `Redis is not available: ${toError(cause).message}`, { cause });
}

// Redis 6.2 wraps the errors inside a script, as in "ERR Error running script (…): @user_script:1: -READONLY …".
export const isReadOnly = ({ message }: Error): boolean => /(^|\s-?)READONLY /.test(message);

/** Whether trying again later is no use. */
export function isPermanent(error: Error): boolean {
  const passing = /\s-?(OOM|LOADING|MASTERDOWN|MISCONF|NOREPLICAS|CLUSTERDOWN|TRYAGAIN) |non local key|cluster is down/;
  return /^(WRONGTYPE|NOPERM|ERR)\b/.test(error.message) && !isReadOnly(error) && !passing.test(error.message);
}

/** Where a cluster's node has sent a command instead. The command has not run. */
export function redirectionOf({ message }: Error): { asking: boolean; host: string; port: number } | undefined {
  const [, kind, host, port] = /^(MOVED|ASK) \d+ (.*):(\d+)$/.exec(message) ?? [];
  return kind ? { asking: kind === 'ASK', host, port: Number(port) } : undefined;
}
