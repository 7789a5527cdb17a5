// Certificates for tests, made with nothing but node:crypto: just enough DER for X.509.
import { generateKeyPairSync, randomBytes, sign } from 'node:crypto';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';

function der(tag, ...parts) {
  const body = Buffer.concat(parts.map((part) => Buffer.from(part)));
  const size = body.length;
  return Buffer.concat([
    Buffer.from(size < 128 ? [tag, size] : size < 256 ? [tag, 0x81, size] : [tag, 0x82, size >> 8, size]),
    body,
  ]);
}
const sequence = (...parts) => der(0x30, ...parts);
const oid = (hex) => der(6, Buffer.from(hex, 'hex'));
const named = (name) => sequence(der(0x31, sequence(oid('550403'), der(0x0c, name))));
const time = (days) => der(0x17, new Date(Date.now() + days * 864e5).toISOString().replace(/^\d\d|[-:T]|\.\d+/g, ''));
const ECDSA_SHA256 = sequence(oid('2a8648ce3d040302'));

/** Without an issuer, an authority. `localhost` is also good for 127.0.0.1. */
export function certificate(name, issuer) {
  const { publicKey, privateKey } = generateKeyPairSync('ec', { namedCurve: 'P-256' });
  const names = sequence(der(0x82, name), ...(name === 'localhost' ? [der(0x87, [127, 0, 0, 1])] : []));
  const extension = issuer
    ? sequence(oid('551d11'), der(4, names))
    : sequence(oid('551d13'), der(1, [0xff]), der(4, sequence(der(1, [0xff]))));
  const signed = sequence(
    der(0xa0, der(2, [2])),
    der(2, [1], randomBytes(8)),
    ECDSA_SHA256,
    named(issuer?.name ?? name),
    sequence(time(-1), time(2)),
    named(name),
    publicKey.export({ type: 'spki', format: 'der' }),
    der(0xa3, sequence(extension)),
  );
  const key = privateKey.export({ type: 'pkcs8', format: 'pem' });
  const whole = sequence(signed, ECDSA_SHA256, der(3, [0], sign('sha256', signed, issuer?.key ?? key)));
  const cert = `-----BEGIN CERTIFICATE-----\n${whole.toString('base64').replace(/.{64}(?!$)/g, '$&\n')}\n-----END CERTIFICATE-----\n`;
  return { name, key, cert };
}

export const authority = certificate('Test authority');
export const ca = authority.cert;
export const localhost = certificate('localhost', authority);

export function pemFiles(folder) {
  const write = (name, text) => {
    writeFileSync(join(folder, name), text);
    return join(folder, name);
  };
  return { ca: write('ca.pem', ca), key: write('key.pem', localhost.key), cert: write('cert.pem', localhost.cert) };
}
