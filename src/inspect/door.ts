import { createHash, randomBytes, timingSafeEqual } from 'node:crypto';
import type { IncomingMessage } from 'node:http';
import { isIP } from 'node:net';

const digest = (text: string) => createHash('sha256').update(text).digest();

/** Who may see the inspector. Every request passes here, for the page, a capture or the WebSocket. */
export class Door {
  readonly token = randomBytes(24).toString('base64url');
  readonly #names: readonly string[];

  constructor(names: readonly string[]) {
    this.#names = ['localhost', ...names].map((name) => name.trim().toLowerCase());
  }

  /** What `request` asks for, after the token; or why it is refused, in words that are all our own. */
  admit({ headers: { host = '', origin }, url = '' }: IncomingMessage): { path: string } | { refusal: string } {
    if (!this.#isOurs(host)) return { refusal: "This host name is not in the inspector's allowedHosts option" };
    if (origin !== undefined && origin.toLowerCase().replace(/^https?:\/\//, '') !== host.toLowerCase())
      return { refusal: 'Pages from other origins may not use the inspector' };
    const [, token = '', path = ''] = /^\/([^/?]*)([^?]*)/.exec(url) ?? [];
    if (timingSafeEqual(digest(token), digest(this.token))) return { path };
    return { refusal: 'Open the whole URL that the inspector has printed. Its token is new at each start.' };
  }

  /** Anybody can have a name of theirs point here, but not an address. Any port will do, as behind a tunnel. */
  #isOurs(host: string): boolean {
    const [, literal, name] = /^(?:\[([\da-f:.]+)\]|([\w.-]+))(?::\d+)?$/i.exec(host) ?? ([] as undefined[]);
    return isIP(literal ?? name ?? '') !== 0 || this.#names.some((ours) => ours === name?.toLowerCase());
  }
}
