// Compiles the addon of rxwire/native, with the headers that ship with Node.js. It downloads nothing.
// CC names another compiler, and CFLAGS adds to its flags.
const { spawnSync } = require('node:child_process');
const { existsSync, realpathSync, renameSync } = require('node:fs');
const { join } = require('node:path');

function fail(problem) {
  console.error(`rxwire/native can't be built: ${problem}`);
  process.exit(1);
}

if (process.platform !== 'linux') fail(`it needs Linux, and this is ${process.platform}; use rxwire/node`);

const { CC, CFLAGS = '', npm_config_nodedir } = process.env;
const folders = [npm_config_nodedir, join(realpathSync(process.execPath), '../..'), '/usr/local', '/usr']
  .filter(Boolean)
  .map((prefix) => join(prefix, 'include/node'));
const headers = folders.find((folder) => existsSync(join(folder, 'node_api.h')));
if (!headers) fail(`node_api.h is in none of ${folders.join(', ')}; install libnode-dev, or your system's like of it`);

const words = (text) => text.split(/\s+/).filter(Boolean);
const [compiler, ...flags] = [
  ...words(CC || 'cc'),
  ...words('-std=c11 -O2 -Wall -Wextra -shared -fPIC -fvisibility=hidden -fstack-protector-strong'),
  ...words('-D_GNU_SOURCE -D_FILE_OFFSET_BITS=64 -DNAPI_VERSION=8'),
  ...['-isystem', headers, ...words(CFLAGS)],
];
// A process that has the old file loaded must not see it change.
const [draft, target] = [`${process.pid}.node`, 'rxwire.node'].map((name) => join(__dirname, name));
const { error, status } = spawnSync(compiler, [...flags, '-o', draft, 'reactor.c', 'sockets.c'], {
  cwd: __dirname,
  stdio: 'inherit',
});
if (error) fail(`the C compiler ${compiler} did not run (${error.code}); install gcc or clang, or name one in CC`);
if (status !== 0) fail(`${compiler} has failed`);
renameSync(draft, target);
console.log(`Built ${target}`);
