import { spawn } from 'node:child_process';
import { join } from 'node:path';
import { afterTest, dial, until } from './harness';

export const untilListening = (port) =>
  until(() =>
    dial(port).then(
      ({ socket }) => socket.destroy(),
      () => false,
    ),
  );

export const ROOT = join(__dirname, '../..');

/** Starts a program, keeps its output, and ends it after the test. A missing program fails the test. */
export function start(command, args = [], options = {}) {
  const child = spawn(command, args.map(String), { cwd: ROOT, ...options, env: { ...process.env, ...options.env } });
  const program = {
    child,
    output: '',
    exited: new Promise((resolve, reject) => child.on('close', resolve).on('error', reject)),
    async printed(pattern) {
      let over = false;
      const ended = program.exited.finally(() => (over = true));
      ended.catch(() => undefined);
      await until(() => over || pattern.test(program.output), 60_000);
      return (
        pattern.exec(program.output) ??
        Promise.reject(new Error(`${command} exited with ${await ended}: ${program.output}`))
      );
    },
    async kill(signal = 'SIGKILL') {
      child.kill(signal);
      return program.exited;
    },
  };
  for (const stream of [child.stdout, child.stderr])
    stream.setEncoding('utf8').on('data', (text) => (program.output += text));
  child.stdin.on('error', () => undefined);
  afterTest(() => program.kill());
  return program;
}

/** Runs a program to its end. */
export async function run(command, args = [], { input = '', ...options } = {}) {
  const program = start(command, args, options);
  program.child.stdin.end(input);
  const code = await program.exited;
  return { code, output: program.output };
}

/** Runs a script against the built package, in a process of its own. */
export const runScript = (source, flags = []) =>
  run(process.execPath, [
    ...flags,
    '-e',
    `const rx = require('rxjs'), wire = { ...require('rxwire'), ...require('rxwire/node') }; ${source}`,
  ]);

export const startTypeScript = (file, env = {}, args = []) =>
  start(process.execPath, ['-r', 'ts-node/register', file, ...args], { env });

/** Starts an example on a free port. */
export async function startExample(file, env = {}) {
  const program = startTypeScript(`examples/${file}`, { PORT: '0', ...env });
  const [, port] = await program.printed(/port (\d+)/);
  return Object.assign(program, { port: Number(port) });
}
