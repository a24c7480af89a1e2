#!/bin/bash
# Run a command beside a one-node Slurm of its own, on loopback. It needs root and Debian's
# slurmctld, slurmd, slurm-client and munge.
set -euo pipefail
umask 022
state=$(mktemp -d)
chmod 755 "$state"
export SLURM_CONF=$state/slurm.conf
daemons=()

stop() {
    local status=$?
    ((status == 0)) || tail -n 20 "$state"/*.log >&2
    timeout 10 scancel --partition=main || true
    for _ in {1..20}; do
        [[ -n $(timeout 2 squeue --noheader) ]] || break
        sleep 0.5
    done
    kill "${daemons[@]}" || true
    wait
    rm -rf "$state"
}
trap stop EXIT

read -r controller_port node_port < <(python3 -c '
import socket
print(*(s.getsockname()[1] for s in [socket.create_server(("127.0.0.1", 0)) for _ in "12"]))')
mkdir "$state/controller" "$state/node"
cat > "$SLURM_CONF" << CONF
ClusterName=loopback
SlurmctldHost=$(hostname -s)(127.0.0.1)
SlurmctldPort=$controller_port
SlurmdPort=$node_port
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser=root
AuthInfo=socket=$state/munge.socket
StateSaveLocation=$state/controller
SlurmdSpoolDir=$state/node
SlurmctldPidFile=$state/slurmctld.pid
SlurmdPidFile=$state/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU_Memory
SchedulerParameters=batch_sched_delay=0,sched_interval=1
SlurmdParameters=config_overrides
NodeName=localhost NodeAddr=127.0.0.1 CPUs=2 RealMemory=16384
PartitionName=main Nodes=localhost Default=YES State=UP
CONF

start() {
    "$@" > "$state/$1.log" 2>&1 &
    daemons+=($!)
}
await() {
    for _ in {1..120}; do
        "$@" && return
        sleep 0.5
    done
    echo "Slurm did not start." >&2
    return 1
}
node_is_idle() { [[ $(sinfo --noheader --format=%t 2> /dev/null) == idle ]]; }

mungekey --create --keyfile="$state/munge.key"
start munged --foreground --key-file="$state/munge.key" --socket="$state/munge.socket" \
    --pid-file="$state/munge.pid" --seed-file="$state/munge.seed"
await test -S "$state/munge.socket"
start slurmctld -D
start slurmd -D -N localhost
await node_is_idle

"$@"
