#!/bin/sh
# Runs in the image, as its user, with scripts/ at /check. Uses each part that a wrong trim would break.
set -eu
[ "$(id -u)" = 1000 ]
export KEYROOM_HOST=127.0.0.1 KEYROOM_LOG_LEVEL=warn
work=$(mktemp -d)
cd "$work"

# The check of an installed package: the demo, the console, pseudo-terminals and pkcs11js.
mkdir -p node_modules/.bin
ln -s /usr/local/bin/keyroom node_modules/.bin/keyroom
cp /check/installed/check.js check.mjs
node check.mjs with-compiler
(cd /opt/keyroom && node -e "require('serialport')")

# The entry point makes a SoftHSM token, and the service on it passes the image's health check and writes a PDF.
echo 123456 >pin
export KEYROOM_PKCS11_MODULE=/usr/lib/softhsm/libsofthsm2.so KEYROOM_PKCS11_TOKEN=keyroom
export KEYROOM_PKCS11_PIN_FILE="$work/pin" SOFTHSM2_CONF=/var/lib/keyroom-hsm/softhsm2.conf
SOFTHSM_SO_PIN_FILE="$work/pin" sh /opt/keyroom/deploy/entrypoint.sh init --json >init.json
# Without an engine the network is the machine's, where the usual port may be taken.
KEYROOM_PORT=$(node -e "const s = net.createServer().listen(0, '127.0.0.1', () => { console.log(String(s.address().port)); s.close(); })")
KEYROOM_TOKEN=$(node -p "require('./init.json').token")
export KEYROOM_PORT KEYROOM_TOKEN KEYROOM_URL="http://127.0.0.1:$KEYROOM_PORT"
sh /opt/keyroom/deploy/entrypoint.sh serve &
service=$!
trap 'kill $service; wait $service' EXIT
tries=0
until node /opt/keyroom/deploy/healthcheck.js >health.txt; do
  tries=$((tries + 1))
  if [ $tries = 60 ]; then cat health.txt && exit 1; fi
  sleep 2
done
keyroom report create key-inventory --format pdf --out inventory.pdf
[ "$(head -c 5 inventory.pdf)" = %PDF- ]
echo 'The service is healthy on a SoftHSM token, and wrote a PDF.'
