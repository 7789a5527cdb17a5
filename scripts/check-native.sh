#!/usr/bin/env bash
# The addon's own checks: the C linter, then the transport contract and its own specs under AddressSanitizer and UBSan.
# It leaves a plain build behind.
set -euo pipefail
cd "$(dirname "$0")/.."

headers="$(dirname "$(node -p process.execPath)")/../include/node"
clang-tidy --quiet native/*.c -- -std=c11 -D_GNU_SOURCE -D_FILE_OFFSET_BITS=64 -DNAPI_VERSION=8 -isystem "$headers"

strict='-Werror -Wpedantic -Wconversion -Wshadow'
trap 'CFLAGS=$strict node native/build.cjs' EXIT
CFLAGS="$strict -g -fsanitize=address,undefined -fno-sanitize-recover=all" node native/build.cjs
# Node.js itself frees little at exit, so leaks are not looked for.
ASAN_OPTIONS=detect_leaks=0 LD_PRELOAD="$(${CC:-cc} -print-file-name=libasan.so)" \
  node node_modules/jest/bin/jest.js transports/contract spec/native --selectProjects native
