const { readFileSync } = require('node:fs');

const pem = process.env.BENCH_PEM && readFileSync(process.env.BENCH_PEM);
module.exports = pem ? { key: pem, cert: pem } : undefined;
