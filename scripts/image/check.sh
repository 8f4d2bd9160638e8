#!/usr/bin/env bash
# Builds the Dockerfile, runs inside.sh in the image, and prints the image's size.
# ENGINE is docker, podman or buildah. By default it is the first of docker and podman that answers, or else buildah,
# which needs no engine and no registry of images, but needs root on Debian and the packages buildah and mmdebstrap.
# KEEP=1 keeps the image.
set -euo pipefail
scripts=$(cd "$(dirname "$0")/.." && pwd)
image=localhost/keyroom-check
base=$(sed -n 's/^ARG NODE_IMAGE=//p' "$scripts/../Dockerfile")

for candidate in docker podman; do
  if [ -z "${ENGINE-}" ] && "$candidate" info >/dev/null 2>&1; then ENGINE=$candidate; fi
done

case ${ENGINE:=buildah} in
  docker | podman)
    [ -n "${KEEP-}" ] || trap '"$ENGINE" rmi "$image" >/dev/null 2>&1 || true' EXIT
    "$ENGINE" build --tag "$image" "$scripts/.."
    # Arguments: the image, a script for sh, and any options.
    run() { "$ENGINE" run --rm --volume "$scripts:/check:ro" --entrypoint sh "${@:3}" "$1" -c "$2"; }
    ;;
  buildah)
    if [ "$(id -u)" != 0 ] || ! hash buildah mmdebstrap; then
      echo 'Without Docker or Podman, run this as root, after: apt-get install buildah mmdebstrap' >&2
      exit 1
    fi
    work=$(mktemp -d)
    chmod 755 "$work"
    export BUILDAH_ISOLATION=chroot
    buildah() { command buildah --root "$work/storage" --runroot "$work/run" "$@"; }
    # Removing the containers unmounts them. The storage is this run's own.
    clean() { buildah rm --all >/dev/null && rm -rf --one-file-system "$work"; }
    if [ -n "${KEEP-}" ]; then echo "Keeping $work"; else trap clean EXIT; fi

    base=localhost/keyroom-base
    container=$(buildah from scratch)
    bash "$scripts/image/base.sh" "$(buildah mount "$container")"
    buildah config --env PATH=/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin \
      --env NODE_EXTRA_CA_CERTS=/etc/ssl/certs/ca-certificates.crt \
      --env "npm_config_registry=$(npm config get registry)" "$container"
    buildah commit --quiet --rm "$container" "$base"
    buildah bud --format docker --pull-never --build-arg "NODE_IMAGE=$base" --tag "$image" "$scripts/.."
    run() { buildah run --volume "$scripts:/check:ro" "${@:3}" "$(buildah from --pull-never "$1")" -- sh -c "$2"; }
    ;;
  *)
    echo "ENGINE is docker, podman or buildah, not $ENGINE." >&2
    exit 2
    ;;
esac

size() { run "$1" 'du -sxm --exclude=/check --exclude=/proc --exclude=/sys / | cut -f1' --user 0; }
whole=$(size "$image")
ofBase=$(size "$base")
echo "The image's files take $whole MiB, which is $((whole - ofBase)) MiB more than its base."
run "$image" 'sh /check/image/inside.sh'
