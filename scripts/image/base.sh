#!/usr/bin/env bash
# Makes, in the folder given, a stand-in for the official Node.js image: Debian from this machine's own sources, with
# this machine's Node.js, its headers, npm and CA bundle. Needs root and mmdebstrap.
set -euo pipefail
root=$1
node=$(readlink -f "$(command -v node)")
npm=$(dirname "$(readlink -f "$(command -v npm)")")/..

sources=$(apt-get indextargets --format 'deb $(REPO_URI) $(RELEASE) $(COMPONENT)' 'Origin: Debian' | sort -u)
if [ -z "$sources" ]; then
  echo 'apt knows no Debian source. This needs a Debian machine on which apt-get update has run.' >&2
  exit 1
fi
options=()
while read -r option; do options+=("--aptopt=$option"); done < <(apt-config dump | grep -E '^Acquire::(Check-|.*::Proxy)')
mmdebstrap --quiet --variant=minbase "${options[@]}" "$(. /etc/os-release && echo "$VERSION_CODENAME")" "$root" - <<<"$sources"

install -D "$node" "$root/usr/local/bin/node"
mkdir -p "$root/usr/local/include" "$root/usr/local/lib/node_modules"
cp -rL "$(dirname "$node")/../include/node" "$root/usr/local/include/node"
cp -rL "$npm" "$root/usr/local/lib/node_modules/npm"
ln -s ../lib/node_modules/npm/bin/npm-cli.js "$root/usr/local/bin/npm"
install -D -m 644 "${NODE_EXTRA_CA_CERTS:-/etc/ssl/certs/ca-certificates.crt}" "$root/etc/ssl/certs/ca-certificates.crt"
chroot "$root" useradd --uid 1000 --user-group --create-home node
