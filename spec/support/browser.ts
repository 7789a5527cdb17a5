import { existsSync } from 'node:fs';
import { createServer } from 'node:http';
import { delimiter, join } from 'node:path';
import { buildSync } from 'esbuild';
import { chromium } from 'playwright-core';
import { afterTest, listening } from './harness';
import { ROOT } from './processes';

export async function launchBrowser() {
  const executablePath =
    process.env.CHROMIUM ??
    process.env.PATH.split(delimiter)
      .map((folder) => join(folder, 'chromium'))
      .find(existsSync);
  if (!executablePath) throw new Error('Put chromium on PATH, or its path in CHROMIUM');
  const args = [
    '--disable-gpu',
    '--disable-quic',
    '--no-first-run',
    '--disable-background-networking',
    '--disable-component-update',
    '--disable-sync',
  ];
  const browser = await chromium.launch({ executablePath, args });
  afterTest(() => browser.close());
  return browser;
}

/** A page that has run `source`, whose exports are its global `app`, and the HTTP server that it came from. */
export async function openPage(source, resolveDir = ROOT) {
  const stdin = { contents: source, resolveDir, loader: 'tsx' };
  const { outputFiles } = buildSync({
    stdin,
    tsconfigRaw: { compilerOptions: { experimentalDecorators: true, useDefineForClassFields: false } },
    jsx: 'automatic',
    bundle: true,
    globalName: 'app',
    write: false,
  });
  const server = createServer((_, response) =>
    response.writeHead(200, { 'Content-Type': 'text/html' }).end('<main></main>'),
  );
  const port = await listening(server);
  const page = await (await launchBrowser()).newPage();
  const problems = [];
  page.on('pageerror', (error) => problems.push(error));
  await page.goto(`http://127.0.0.1:${port}/`);
  await page.addScriptTag({ content: outputFiles[0].text });
  return { page, server, problems, script: outputFiles[0].text };
}
