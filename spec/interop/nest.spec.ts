// The NestJS recipe of docs/recipes.md, as it stands there. It needs the compiler's decorator metadata.
import { createServer } from 'node:net';
import { blocksOf, read } from '../support/docs';
import { freePort, listening } from '../support/harness';
import { run } from '../support/processes';
import { project } from '../support/project';

async function runRecipe(port) {
  const page = read('docs/recipes.md').replaceAll('7000', `${port}`);
  const [{ code, prints }, ...others] = blocksOf(page, 'typescript');
  const { compilerOptions } = JSON.parse(blocksOf(read('docs/tutorial.md'), 'json')[0].code);
  const cwd = project({
    'main.ts': code,
    'nc.ts': blocksOf(page).find(({ file }) => file === 'nc.ts').code,
    'tsconfig.json': JSON.stringify({
      compilerOptions: { ...compilerOptions, noEmit: false, experimentalDecorators: true, emitDecoratorMetadata: true },
    }),
  });
  const compiled = await run(process.execPath, [require.resolve('typescript/bin/tsc'), '-p', cwd]);
  expect([others, compiled]).toEqual([[], { code: 0, output: '' }]);
  return { prints, result: await run(process.execPath, ['main.js'], { cwd }) };
}

it('serves from a provider, and stops with the application', async () => {
  const { prints, result } = await runRecipe(await freePort());
  expect(result).toEqual({ code: 0, output: prints });
}, 120_000);

it('fails to start on a port that is taken', async () => {
  const { result } = await runRecipe(await listening(createServer()));
  expect(result).toEqual({ code: 1, output: expect.stringContaining('EADDRINUSE') });
}, 120_000);
