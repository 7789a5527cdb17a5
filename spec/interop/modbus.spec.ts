import { run, startExample } from '../support/processes';

it('the Modbus example answers mbpoll', async () => {
  const { port } = await startExample('modbus/server.ts');
  const mbpoll = (options, ...values) => run('mbpoll', ['-p', port, '-1', ...options, '127.0.0.1', ...values]);
  expect((await mbpoll(['-r', 1], 42)).output).toMatch(/Written 1 references/);
  expect((await mbpoll(['-r', 2], 300, 4000)).output).toMatch(/Written 2 references/);
  expect((await mbpoll(['-r', 1, '-c', 4])).output).toMatch(/\[1\]:\s+42\s+\[2\]:\s+300\s+\[3\]:\s+4000\s+\[4\]:\s+0/);
  expect((await mbpoll(['-r', 1000, '-c', 2])).output).toMatch(/Illegal data address/);
});
