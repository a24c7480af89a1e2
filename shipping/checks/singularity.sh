#!/bin/bash
# Both levels through the Singularity image, as an ordinary user, on a host whose PYTHONPATH and
# PYTHONHOME would each break them.
source shipping/checks/common.sh
copy_sif
cd "$work"
open_folders bids out
in_singularity() { hostile_python PYTHONHASHSEED=7 "$SINGULARITY" "$@"; }

[[ $(in_singularity run-help "$SIF") == *participant* ]] || fail "the image has no help"
in_singularity exec "$SIF" sh -c 'test "$PYTHONHASHSEED" = 7 && test -f "$0"' "$work/host/numpy.py" ||
    fail "the host's variables or packages do not reach the image, so this check would prove nothing"
in_singularity test "$SIF"
in_singularity exec "$SIF" python -c 'import site, sys; sys.exit(site.ENABLE_USER_SITE)' ||
    fail "Python does not start, or the user's site-packages are in reach"
in_singularity exec --bind bids:/data "$SIF" demand-simulate /data "${tiny[@]}"
for level in participant group; do
    in_singularity run --bind bids:/data:ro --bind out:/out "$SIF" /data /out $level
done
expect_results "$work/out"
