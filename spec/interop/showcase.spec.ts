import { launchBrowser } from '../support/browser';
import { clientOf, collect } from '../support/gateway';
import { dial, until } from '../support/harness';
import { startTypeScript } from '../support/processes';
import { startRedis } from '../support/redis';

jest.setTimeout(90_000);

async function showcase(env = {}) {
  const program = startTypeScript('examples/showcase/server.ts', { PORT: '0', METER_PORT: '0', ...env });
  const [, url, port, meterPort] = await program.printed(/Open (\S+:(\d+)\/)\n.*127.0.0.1 (\d+)\n/);
  return { program, url, port, meterPort: Number(meterPort) };
}

async function openTab(browser, url) {
  const page = await browser.newPage();
  const problems = [];
  page.on('pageerror', (error) => problems.push(error));
  await page.goto(url);
  const number = async (selector) => parseInt((await page.textContent(selector)).replaceAll(',', ''));
  await until(async () => (await number('#rate')) > 30);
  return { page, problems, number, card: (name) => page.locator('article', { hasText: name }) };
}

it('the page gets readings, shows them as text, commands a meter, and survives a restart', async () => {
  const { program, url, port, meterPort } = await showcase();
  const { page, card, number, problems } = await openTab(await launchBrowser(), url);
  const device = await dial(meterPort);
  device.socket.write('not json\n{"meter":"<img src=x onerror=alert(1)>","watts":420}\r\n');
  await card('<img src=x').getByText('420', { exact: true }).waitFor();
  expect([await page.locator('img').count(), device.text]).toEqual([0, expect.stringMatching(/not valid JSON/)]);
  await card('Kitchen').getByRole('button').click();
  await card('Kitchen').getByText('Switch on').waitFor();
  await page.getByText('Kitchen was told to switch off').waitFor();

  await program.kill();
  await until(async () => (await page.textContent('#state')) !== 'up' && (await number('#rate')) === 0);
  await showcase({ PORT: port });
  await until(async () => (await page.textContent('#state')) === 'up' && (await number('#rate')) > 30);
  await page.getByText('may have been missed').waitFor();
  expect(problems).toEqual([]);
});

it('a slow tab slows no other, and the server keeps one reading a meter for it', async () => {
  const { url } = await showcase();
  const browser = await launchBrowser();
  const [slow, fast] = [await openTab(browser, url), await openTab(browser, url)];
  await slow.page.check('#slow');
  const [queued, memory] = [[], []];
  await until(
    async () =>
      queued.push(await slow.number('#queued')) &&
      memory.push(await slow.number('#memory')) &&
      (await slow.number('#dropped')) > 300,
    30_000,
  );
  expect(Math.max(...queued)).toBeGreaterThan(0);
  expect(Math.max(...queued)).toBeLessThanOrEqual(8);
  expect(memory.at(-1) - memory[0]).toBeLessThan(16);
  expect(await slow.number('#rate')).toBeLessThanOrEqual(10);
  await until(async () => (await fast.number('#rate')) > 50);
  expect(await fast.number('#dropped')).toBeLessThan(30);
});

it('with Redis, one node shows and commands the meters of another', async () => {
  const { url } = await startRedis();
  const [near, far] = await Promise.all([showcase({ REDIS_URL: url }), showcase({ REDIS_URL: url })]);
  const client = clientOf(`${near.port}/live`);
  const { values } = collect(client.stream('readings'));
  const meter = `Office ${far.port}`;
  await until(() => values.some((reading) => reading.meter === meter));
  await client.call('command', { meter, action: 'off' });
  await until(() => values.some((reading) => reading.meter === meter && reading.watts === 0));
  expect(values.findLast((reading) => reading.meter === `Office ${near.port}`).watts).toBeGreaterThan(0);
});

it('a first visit shows what was before it', async () => {
  const { url, meterPort } = await showcase();
  const device = await dial(meterPort);
  device.socket.end([1, 2, 3].map((watts) => `{"meter":"Gone","watts":${watts}}\n`).join(''));
  await device.closed;
  const { page, card } = await openTab(await launchBrowser(), url);
  await page.getByText('Gone is reporting').waitFor();
  await card('Gone').getByText('3', { exact: true }).waitFor();
  expect((await card('Gone').locator('polyline').getAttribute('points')).split(' ')).toHaveLength(3);
});

it('the page links to the inspector, where one meter gets held', async () => {
  const { program, url } = await showcase();
  const { page } = await openTab(await launchBrowser(), url);
  const [inspector] = await Promise.all([page.waitForEvent('popup'), page.getByText('Open the inspector').click()]);
  await inspector.locator('tr', { hasText: 'store (respond)' }).click();
  await inspector.locator('.holding[data-name="store (respond)"]').waitFor();
  await inspector.locator('#detail', { hasText: "meter: 'Greenhouse'" }).waitFor();
  expect(program.output).toContain(inspector.url().split('#')[0]);
});
