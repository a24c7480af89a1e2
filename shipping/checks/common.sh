# Sourced by each check, from the top of the checkout. Gives it an empty folder, $work.
set -euo pipefail
umask 022
checkout=$PWD
tools=$checkout/.venv/bin
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
chmod 755 "$work"
tiny=(--people 2 --voxel-size 12 --networks 8 --volumes 80)

fail() {
    echo "FAILED: $*" >&2
    exit 1
}

source shipping/checks/user.sh
new_user_home "$work/home"

# Folders that a container's user may write to, and whose content we may then remove.
open_folders() {
    mkdir --mode=777 "$@"
}

# Singularity's user may not be able to read the checkout.
copy_sif() {
    install --mode=755 "$SIF" "$work/demand.sif"
    SIF=$work/demand.sif
}

# A host on which any Python that heeds either variable fails.
hostile_python() {
    mkdir -p "$work/host"
    echo 'raise SystemExit("A package of the host was imported.")' > "$work/host/numpy.py"
    as_user PYTHONPATH="$work/host" PYTHONHOME="$work/host" SINGULARITY_BIND="$work/host" "$@"
}

expect_results() {
    local out=$1 file
    for file in sub-01.html sub-02.html group.html logs/CITATION.md \
        'sub-02/ses-2/func/*_scale-1_desc-demand_components.nii.gz' \
        'group/*_desc-demand_reproducibility.tsv'; do
        compgen -G "$out/$file" > /dev/null || fail "$out has no $file"
    done
    "$tools/bids-validator-deno" "$out" > "$work/validator.log" || fail "$(cat "$work/validator.log")"
}
