// Preloaded with `node -r`, it gives this process and its children the native acceptTcp and connectTcp, wherever they
// ask for those of rxwire/node. So the soak, the examples and the tests' programs run on either transport unchanged.
const flag = `--require ${JSON.stringify(__filename)}`;
if (!process.env.NODE_OPTIONS?.includes(flag)) process.env.NODE_OPTIONS = `${process.env.NODE_OPTIONS ?? ''} ${flag}`;

const { acceptTcp, connectTcp } = require('rxwire/native');
const replaced = { __esModule: true, ...require('rxwire/node'), acceptTcp, connectTcp };
require.cache[require.resolve('rxwire/node')].exports = replaced;
