import { run, startExample } from '../support/processes';

it('the DNS example answers dig', async () => {
  const { port } = await startExample('dns.ts');
  const dig = async (...args) => (await run('dig', ['@127.0.0.1', '-p', port, '+tries=1', ...args])).output;
  expect(await dig('+short', 'Meter.test')).toBe('192.0.2.1\n');
  expect(await dig('meter.test', 'AAAA')).toMatch(/status: NOERROR[^]*ANSWER: 0/);
  expect(await dig('missing.test')).toMatch(/status: NXDOMAIN/);
});
