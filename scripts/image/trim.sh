#!/bin/sh
# Run by the Dockerfile, after the build. Deletes what Node.js on Linux never loads, and keeps every licence.
set -eu
before=$(du -sm . | cut -f1)

# Binaries and sources for Windows and macOS. The Linux binary has been compiled into node-pty/build.
rm -rf node_modules/node-pty/prebuilds node_modules/node-pty/third_party node_modules/node-pty/deps
# Second copies of the same code, for browsers and bundlers.
rm -rf node_modules/typeorm/browser node_modules/rxjs/src
rm -rf node_modules/rxjs/dist/bundles node_modules/rxjs/dist/esm node_modules/rxjs/dist/esm5
# What only a compiler or a debugger reads.
find node_modules dist -type f \
  \( -name '*.d.ts' -o -name '*.d.[cm]ts' -o -name '*.js.map' -o -name '*.[cm]js.map' -o -name '*.ts.map' \
  -o -name '*.[cm]ts.map' -o -name '*.tsbuildinfo' \) -delete
find node_modules -type d -empty -delete

echo "Trimmed from $before MiB to $(du -sm . | cut -f1) MiB."
