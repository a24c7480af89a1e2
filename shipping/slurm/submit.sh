#!/bin/bash
# Submit a Slurm array with one participant a task, and group level to follow it.
#
#   submit.sh demand.sif BIDS_DIR OUTPUT_DIR [options of demand, for both levels]
#
# It prints the two job ids. docs/clusters.md explains the variables below.
set -euo pipefail
: "${PARTICIPANT_JOB:=--cpus-per-task=1 --mem=4G --time=1:00:00}"
: "${GROUP_JOB:=--cpus-per-task=2 --mem=8G --time=4:00:00}"
: "${AT_ONCE:=50}"
: "${SINGULARITY:=singularity}"

stop() {
    echo "error: $2" >&2
    exit "$1"
}

(($# >= 3)) || stop 64 "usage: submit.sh demand.sif BIDS_DIR OUTPUT_DIR [options of demand]"
[[ -e $1 ]] || stop 66 "The image $1 does not exist. Build it as docs/containers.md says."
[[ -d $2 ]] || stop 66 "$2 is not a folder. Check the path."
image=$(realpath -- "$1") bids=$(realpath -- "$2") out=$(realpath -m -- "$3")
shift 3
[[ $bids$out != *[:,]* ]] ||
    stop 64 "Singularity cannot bind a path with a colon or a comma: $bids, $out. Rename the folder."
mkdir -p "$out/logs" || stop 73 "Cannot create $out. Choose a folder that you may write to."
demand=("$SINGULARITY" run --bind "$bids:$bids:ro" --bind "$out:$out" "$image" "$bids" "$out")

# The app itself says who is selected, so a faulty option stops here and not in every task.
runs=$("${demand[@]}" participant "$@" --dry-run)
mapfile -t people < <(sed -E 's|.*/sub-([^_./]+)[^/]*$|\1|' <<< "$runs" | sort -u)

# Each task names its one participant in place of the labels given here.
options=() in_labels=false
for word in "$@"; do
    case $word in
    --participant[-_]label | --participant[-_]label=*) in_labels=true ;;
    -*) in_labels=false ;;
    esac
    $in_labels || options+=("$word")
done

quoted() { printf '%q ' "$@"; }
# To Slurm, a % in a log's name starts a pattern.
logs=${out//%/%%}/logs
array=$(sbatch --parsable --job-name=demand-participant --output="$logs/participant-%A_%a.log" \
    --array="0-$((${#people[@]} - 1))%$AT_ONCE" $PARTICIPANT_JOB << SCRIPT
#!/bin/bash
people=($(quoted "${people[@]}"))
exec $(quoted "${demand[@]}" participant ${options[@]+"${options[@]}"}) \\
    --participant-label "\${people[SLURM_ARRAY_TASK_ID]}"
SCRIPT
)
echo "${array%%;*}"

# afterany: group level works on whoever has finished, and says who is missing.
group=$(sbatch --parsable --job-name=demand-group --output="$logs/group-%j.log" \
    --dependency="afterany:${array%%;*}" $GROUP_JOB << SCRIPT
#!/bin/bash
exec $(quoted "${demand[@]}" group "$@")
SCRIPT
)
echo "${group%%;*}"
echo "Submitted ${#people[@]} participants, and group level after them. Logs: $out/logs" >&2
