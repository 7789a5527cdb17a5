import { startTypeScript } from '../support/processes';

it('the MessagePack example gets its sum and exits', async () => {
  const example = startTypeScript('examples/msgpack.ts');
  expect([await example.exited, example.output]).toEqual([0, '{"sum":42}\n']);
});
