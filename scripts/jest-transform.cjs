// Strips the types for jest. Checking them is the job of `npm run typecheck`.
const { transformSync } = require('esbuild');

const tsconfigRaw = { compilerOptions: { useDefineForClassFields: false, alwaysStrict: true } };

exports.process = (source, sourcefile) =>
  transformSync(source, {
    sourcefile,
    tsconfigRaw,
    loader: 'ts',
    format: 'cjs',
    target: 'es2022',
    sourcemap: 'inline',
  });
