#!/bin/bash
# Run a command, such as `make image check-image`, as root on Debian 12 with neither a Docker engine
# nor an image registry. buildah does their work, on a base made by mmdebstrap.
set -euo pipefail
base=${BASE_ARCHIVE:-$PWD/build/bookworm-slim.tar}
store=$(mktemp -d)
trap 'rm -rf "$store"' EXIT
# Containers that run under other user ids must reach their own files.
chmod 755 "$store"

export ENGINE=buildah BUILDAH_ISOLATION=chroot BASE_IMAGE=localhost/bookworm-slim
export CONTAINERS_STORAGE_CONF=$store/storage.conf PIP_SETTINGS=$store/pip
printf '[storage]\ndriver = "vfs"\ngraphroot = "%s"\nrunroot = "%s"\n' \
    "$store/images" "$store/run" > "$CONTAINERS_STORAGE_CONF"

# The host's way to reach packages is mounted during builds, and stays out of the images.
mkdir "$PIP_SETTINGS"
pip_setting() {
    python3 -m pip config list | sed -n "s/^[^=]*\.$1='\(.*\)'/\1/p" | head -n 1
}
index=$(pip_setting index-url) certificate=$(pip_setting cert)
{
    echo "[global]"
    echo "timeout = 180"
    [[ -z $index ]] || echo "index-url = $index"
    [[ -z $certificate ]] || echo "cert = /etc/xdg/pip/bundle.crt"
} > "$PIP_SETTINGS/pip.conf"
[[ -z $certificate ]] || cp "$certificate" "$PIP_SETTINGS/bundle.crt"
chmod -R a+rX "$PIP_SETTINGS"

make_base() {
    sources=/etc/apt/sources.list.d/debian.sources
    [[ -f $sources ]] || sources=/etc/apt/sources.list
    mmdebstrap --quiet --variant=apt --format=tar --aptopt='Acquire::Retries "3"' \
        --dpkgopt='path-exclude=/usr/share/'{doc,info,locale,man}'/*' \
        --customize-hook='truncate --size=0 "$1/etc/hostname" "$1/etc/resolv.conf"' \
        bookworm "$base.partial" "$sources"
    mv "$base.partial" "$base"
}
mkdir -p "$(dirname "$base")"
# Two calls side by side share one base.
(
    flock 9
    [[ -f $base ]] || make_base
) 9> "$base.lock"
container=$(buildah from scratch)
buildah add --quiet "$container" "$base" /
buildah config --env PATH=/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin "$container"
buildah commit --quiet --rm "$container" "$BASE_IMAGE" > /dev/null

"$@"
