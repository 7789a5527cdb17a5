import { run, startExample } from '../support/processes';

describe('the key-value example', () => {
  it('answers redis-cli', async () => {
    const { port } = await startExample('resp/server.ts');
    const cli = async (...args) => (await run('redis-cli', ['-p', port, ...args])).output.trim();
    expect(await cli('set', 'clé', 'a\r\nb😀')).toBe('OK');
    expect(await cli('--raw', 'get', 'clé')).toBe('a\r\nb😀');
    expect(await cli('incr', 'n')).toBe('1');
    expect(await cli('del', 'n', 'missing')).toBe('1');
    expect(await cli('flushall')).toMatch(/unknown command/);
  });

  it('serves redis-benchmark -P 16 without losing a command', async () => {
    const { port } = await startExample('resp/server.ts');
    const { code, output } = await run('redis-benchmark', [
      '-p',
      port,
      '-P',
      16,
      '-n',
      32_000,
      '-t',
      'ping,set,get,incr',
      '--csv',
    ]);
    expect(output.match(/^"(PING_INLINE|PING_MBULK|SET|GET|INCR)"/gm)).toHaveLength(5);
    expect(code).toBe(0);
    expect((await run('redis-cli', ['-p', port, 'get', 'counter:__rand_int__'])).output.trim()).toBe('32000');
  });
});
