/** A proxy to dial through. With all but `'socks4'`, it is the proxy that looks up the destination's name. */
export interface ProxyOptions {
  protocol: 'socks4' | 'socks4a' | 'socks5' | 'http';
  /** Default 127.0.0.1. */
  host?: string;
  port: number;
  username?: string;
  /** Not for SOCKS4 and 4a, which have none. */
  password?: string;
}
