#!/bin/bash
# Both levels through the Singularity image, on a host whose PYTHONPATH would break them.
source shipping/checks/common.sh

open_folders "$work/host" "$work/bids" "$work/out"
echo 'raise SystemExit("A package of the host was imported.")' > "$work/host/numpy.py"
singularity() {
    PYTHONPATH=$work/host command "$SINGULARITY" "$1" --bind "$work/host:$work/host:ro" "${@:2}"
}

[[ $("$SINGULARITY" run-help "$SIF") == *participant* ]] || fail "the image has no help"
PYTHONHASHSEED=7 singularity exec "$SIF" sh -c 'test "$PYTHONHASHSEED" = 7' ||
    fail "the host's variables do not reach the image, so this check would prove nothing"
singularity test "$SIF"
singularity exec "$SIF" python -c 'import site, sys; sys.exit(site.ENABLE_USER_SITE)' ||
    fail "the user's site-packages are in reach"
singularity exec --bind "$work/bids:/data" "$SIF" demand-simulate /data "${tiny[@]}"
for level in participant group; do
    singularity run --bind "$work/bids:/data:ro" --bind "$work/out:/out" "$SIF" /data /out $level
done
expect_results "$work/out"
