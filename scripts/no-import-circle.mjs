// An eslint rule. The stock ones overlook imports of types, which tie two modules together just as well.
import { existsSync, readFileSync } from 'node:fs';
import { dirname, relative, resolve } from 'node:path';
import ts from 'typescript';

const resolveImport = (from, specifier) => resolve(dirname(from), `${specifier}.ts`);

function importsOf(file, known) {
  if (!known.has(file)) {
    const { importedFiles } = ts.preProcessFile(existsSync(file) ? readFileSync(file, 'utf8') : '');
    const own = importedFiles.map(({ fileName }) => fileName).filter((name) => name.startsWith('.'));
    known.set(
      file,
      own.map((name) => resolveImport(file, name)),
    );
  }
  return known.get(file);
}

/** The shortest way from `start` to `goal` along imports, if there is one. */
function wayBetween(start, goal, known) {
  const ways = new Map([[start, [start]]]);
  for (const [file, way] of ways) {
    if (file === goal) return way;
    for (const next of importsOf(file, known)) if (!ways.has(next)) ways.set(next, [...way, next]);
  }
}

export const noImportCircle = {
  create(context) {
    const known = new Map();
    const check = ({ source }) => {
      if (!source?.value.startsWith('.')) return;
      const way = wayBetween(resolveImport(context.filename, source.value), context.filename, known);
      const names = way?.map((file) => relative(context.cwd, file));
      if (names) context.report({ node: source, message: `A circle of imports: ${names.join(' → ')}` });
    };
    return { ImportDeclaration: check, ExportNamedDeclaration: check, ExportAllDeclaration: check };
  },
};
