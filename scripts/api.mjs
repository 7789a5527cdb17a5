// Compares each entry's declarations with its report in api/. With --update, rewrites the reports.
import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { Extractor, ExtractorConfig } from '@microsoft/api-extractor';

const update = process.argv.includes('--update');
const { exports } = JSON.parse(readFileSync('package.json', 'utf8'));
const reportTempFolder = mkdtempSync(join(tmpdir(), 'rxwire-api-'));

for (const [entry, { types }] of Object.entries(exports).filter(([, target]) => target.types)) {
  const name = join('rxwire', entry).replace('/', '-');
  const config = ExtractorConfig.prepare({
    packageJsonFullPath: resolve('package.json'),
    configObjectFullPath: undefined,
    configObject: {
      projectFolder: resolve('.'),
      mainEntryPointFilePath: resolve(types),
      newlineKind: 'lf',
      compiler: {
        overrideTsconfig: {
          files: [types],
          compilerOptions: { strict: true, module: 'node16', target: 'ES2022', types: ['node'] },
        },
      },
      // Types that an entry only refers to shape its API too.
      apiReport: {
        enabled: true,
        reportFileName: name,
        reportFolder: resolve('api'),
        reportTempFolder,
        includeForgottenExports: true,
      },
      messages: {
        extractorMessageReporting: { default: { logLevel: 'none' } },
        tsdocMessageReporting: { default: { logLevel: 'none' } },
      },
    },
  });
  const messageCallback = (message) =>
    (message.handled = [
      'console-preamble',
      'console-compiler-version-notice',
      'console-api-report-not-copied',
    ].includes(message.messageId));
  const { apiReportChanged, errorCount } = Extractor.invoke(config, {
    localBuild: update,
    printApiReportDiff: !update,
    messageCallback,
  });
  if (errorCount > 0 || (apiReportChanged && !update)) {
    console.error(`The API differs from api/${name}.api.md. If it only adds, run: npm run api -- --update`);
    process.exitCode = 1;
  }
}
rmSync(reportTempFolder, { recursive: true });
