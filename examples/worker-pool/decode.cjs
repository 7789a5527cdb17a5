// Runs in a worker thread.
const { gunzipSync } = require('node:zlib');

module.exports = (line) => {
  try {
    const samples = JSON.parse(gunzipSync(Buffer.from(line, 'base64'), { maxOutputLength: 64 * 2 ** 20 }));
    return { count: samples.length, peak: samples.reduce((a, b) => Math.max(a, b)) };
  } catch {
    return { error: 'A line must be a JSON list of numbers, gzipped and in Base64' };
  }
};
