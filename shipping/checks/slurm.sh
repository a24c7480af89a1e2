#!/bin/bash
# --cluster and the array recipe against the Slurm of with_slurm.sh, and the image of
# `make singularity`. The folder's name would break a script that failed to quote it.
source shipping/checks/common.sh
[[ ! -f $SIF ]] || copy_sif
folder="$work/it's 100% \$(exit 1) & more"
bids=$folder/bids
mkdir "$folder"
cd "$work"
"$tools/demand-simulate" "$bids" "${tiny[@]}"

await_empty_queue() {
    for _ in {1..600}; do
        [[ -n $(squeue --noheader) ]] || return 0
        sleep 0.5
    done
    fail "jobs are left: $(squeue)"
}

cat > slurm.yaml << YAML
slurm:
  jobs: 2
  memory: 2 GB
  queue: main
  interface: lo
  local_directory: $folder/scratch
  log_directory: worker-logs
YAML
"$tools/demand" "$bids" serial participant --nprocs 1
timeout 300 "$tools/demand" "$bids" dask participant --cluster slurm.yaml ||
    fail "$(tail -n 30 worker-logs/*)"
diff --recursive serial dask || fail "--cluster gave other results than a serial run"
[[ $(ls worker-logs/*.err | wc -l) == 2 ]] || fail "Slurm did not run two workers"
await_empty_queue

sed -i 's/queue: main/queue: absent/' slurm.yaml
status=0
"$tools/demand" "$bids" refused participant --cluster slurm.yaml 2> refusal || status=$?
[[ $status == 64 ]] && grep -qi "invalid partition" refusal || fail "exit $status: $(cat refusal)"

if [[ $SIF != "$work/demand.sif" ]]; then
    echo "SKIPPED: the Slurm array, since there is no image at $SIF."
    exit
fi
open_folders "$folder/out" "$folder/out/logs"
install --mode=755 "$checkout/shipping/slurm/submit.sh" .
hostile_python ./submit.sh "$SIF" "$bids" "$folder/out" --participant_label 01 02 -v
await_empty_queue
cat "$folder"/out/logs/*.log
expect_results "$folder/out"
[[ $(grep -l "Found 2 runs of 1 person" "$folder"/out/logs/participant-*.log | wc -l) == 2 ]] ||
    fail "the array did not run one participant a task"
grep -q "on 1 core" "$folder"/out/logs/participant-*.log || fail "a task took more than its one core"
grep -q "4 runs of 2 people" "$folder"/out/logs/group-*.log || fail "group level did not wait"
