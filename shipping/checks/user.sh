# Sourced. People run Singularity as ordinary users, so root hands its commands to `nobody`.

new_user_home() {
    user_home=$1
    mkdir -p "$user_home/tmp"
    ((EUID != 0)) || chown -R 65534:65534 "$user_home"
}

# as_user [NAME=VALUE]... COMMAND, with none of the caller's folders in its environment.
as_user() {
    local become=() programs
    ((EUID != 0)) || become=(setpriv --reuid=65534 --regid=65534 --clear-groups)
    programs=$(dirname "$(command -v "$SINGULARITY")")
    "${become[@]}" env -i HOME="$user_home" PATH="$programs:/usr/bin:/bin:/usr/sbin:/sbin" \
        APPTAINER_TMPDIR="$user_home/tmp" APPTAINER_CACHEDIR="$user_home/cache" \
        APPTAINER_CONFIGDIR="$user_home/config" SINGULARITY="$SINGULARITY" \
        ${SLURM_CONF:+"SLURM_CONF=$SLURM_CONF"} "$@"
}
