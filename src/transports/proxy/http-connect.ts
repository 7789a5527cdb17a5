import type { Address } from '../../contracts/channel';
import { formatAddress } from '../../contracts/format-address';
import type { ProxyOptions } from '../../contracts/proxy-options';
import { RxwireError, show } from '../../errors';
import type { PreambleParser } from './preamble';
import { proxyRefused } from './proxy-options';

const MAX_REPLY_SIZE = 65_536;

/** Sends a CONNECT request, and returns the parser of its reply. */
export function httpConnect(
  { username, password }: ProxyOptions,
  destination: Address,
  send: (request: string) => void,
): PreambleParser<true> {
  const authority = formatAddress(destination);
  const login = Buffer.from(`${username ?? ''}:${password ?? ''}`).toString('base64');
  send(
    `CONNECT ${authority} HTTP/1.1\r\nHost: ${authority}\r\n${login === 'Og==' ? '' : `Proxy-Authorization: Basic ${login}\r\n`}\r\n`,
  );
  let status: number | undefined;
  let taken = 0;
  let searched = 0;
  return (input) => {
    for (;;) {
      const end = input.indexOf(0x0a, searched);
      searched = end < 0 ? input.length : 0;
      if (taken + (end < 0 ? input.length : end) >= MAX_REPLY_SIZE) {
        throw new RxwireError('FRAME_TOO_LONG', `The proxy's reply is over the limit of ${MAX_REPLY_SIZE} bytes`);
      }
      if (end < 0) return undefined;
      taken += end + 1;
      const line = Buffer.from(input.read(end + 1))
        .toString('latin1')
        .trimEnd();
      if (status === undefined) status = statusOf(line, authority);
      else if (line === '' && status >= 200) return true;
      else if (line === '') status = undefined;
    }
  };
}

function statusOf(line: string, authority: string): number {
  const status = Number(/^HTTP\/1\.\d ([1-5]\d\d)(?: |$)/.exec(line)?.[1]);
  if (!status)
    throw new RxwireError(
      'MALFORMED',
      `The proxy's reply is not HTTP: ${show(line)}; check the proxy's protocol option`,
    );
  if (status >= 300)
    throw proxyRefused(
      authority,
      show(line) + (status === 407 || status === 401 ? "; check the proxy's username and password" : ''),
    );
  return status;
}
