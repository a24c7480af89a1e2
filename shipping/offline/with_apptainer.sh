#!/bin/bash
# Under with_buildah.sh: build Singularity.def on its base, with real Apptainer and as an ordinary
# user, then run a command such as `make check-singularity`. Every user must be able to run
# $SINGULARITY. Exit code 77 says that this machine cannot run Apptainer at all.
set -euo pipefail
umask 022
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
chmod 755 "$work"
export SINGULARITY=${SINGULARITY:-singularity} SIF=$work/home/demand.sif
source shipping/checks/user.sh

unavailable() {
    echo "Apptainer is not available: $*" >&2
    exit 77
}
command -v "$SINGULARITY" > /dev/null || unavailable "$SINGULARITY is not installed."

buildah push --quiet "$BASE_IMAGE" "oci-archive:$work/base.tar"
mkdir "$work/home" "$work/pip"
# The user may not be able to read the checkout, so gets a copy of what %files lists.
awk '/^%/ {listed = $1 == "%files"; next} listed && NF {print $1}' Singularity.def |
    tar --create --exclude=__pycache__ --files-from=- | tar --extract --directory="$work/home"
header="Bootstrap: oci-archive"$'\n'"From: $work/base.tar"
{ echo "$header" && grep -vE '^(Bootstrap|From):' Singularity.def; } > "$work/demand.def"
printf '%s\n%%post\n    true\n' "$header" > "$work/empty.def"
cp "$PIP_SETTINGS"/* "$work/pip"
sed -i 's|/etc/xdg/pip/|/mnt/|' "$work/pip/pip.conf"
chmod -R a+rX "$work"
new_user_home "$work/home"

(
    cd "$work/home"
    # The bare base holds nothing of ours, so its failure is the machine's.
    as_user "$SINGULARITY" --quiet build --fakeroot empty.sif ../empty.def &&
        as_user "$SINGULARITY" exec empty.sif true ||
        unavailable "an ordinary user cannot build or start a bare image. That needs user namespaces."
    as_user APPTAINERENV_PIP_CONFIG_FILE=/mnt/pip.conf \
        "$SINGULARITY" --quiet build --fakeroot --bind "$work/pip:/mnt:ro" "$SIF" ../demand.def
)
"$@"
