#!/bin/bash
# Both levels through the image's entry point: not root, read-only input, no home and no network.
# HOME names a folder that the user may not read, which trips more libraries than an absent one.
source shipping/checks/common.sh

if [[ $ENGINE == buildah ]]; then
    container=$(buildah from --pull-never "$IMAGE")
    trap 'buildah rm "$container" > /dev/null; rm -rf "$work"' EXIT
    # `buildah run` ignores the entry point, so it is read from the image.
    entry=$(buildah inspect --type image --format '{{index .OCIv1.Config.Entrypoint 0}}' "$IMAGE")
    in_image() {
        unshare --net buildah run --user 54321:54321 --env HOME=/root "${mounts[@]}" \
            "$container" "$@"
    }
    demand() { in_image "$entry" "$@"; }
else
    docker=(docker run --rm --network none --user "$(id -u):$(id -g)" --env HOME=/root)
    in_image() { "${docker[@]}" "${mounts[@]}" --entrypoint "$1" "$IMAGE" "${@:2}"; }
    demand() { "${docker[@]}" "${mounts[@]}" "$IMAGE" "$@"; }
fi

open_folders "$work/bids" "$work/out"
mounts=(--volume "$work/bids:/data")
in_image demand-simulate /data "${tiny[@]}"

mounts=(--volume "$work/bids:/data:ro" --volume "$work/out:/out")
in_image sh -c 'id -u | grep -qvx 0 && ! touch /data/new 2> /dev/null' ||
    fail "the check runs as root, or its input is writable"
in_image sh -c '! command -v cc && ! command -v gcc && ! ls /opt/source /etc/xdg/pip/* 2> /dev/null' ||
    fail "the image holds a compiler or what it was built with"
in_image python -c 'import dask_jobqueue'
[[ -n $(in_image find /opt/demand -name 'S1200.L.midthickness*') ]] || fail "the image lacks the fsLR meshes"
in_image grep -q 'Louis Collins' /opt/demand/notices/ICBM152.txt || fail "the image lacks its notices"
[[ -z $(in_image find /opt/demand -name 'ca_*.npz' -o -name development_fmri.csv) ]] ||
    fail "the image holds data that is for non-commercial use only"
demand /data /out participant
demand /data /out group
expect_results "$work/out"

mkdir -p build/reports
cp "$work"/out/*.html build/reports
echo "The image holds $(in_image sh -c 'du -smx / 2> /dev/null | cut -f 1') MB. Reports: build/reports"
