#!/usr/bin/env bash
# usage: private_slurm.sh COMMAND...
# Runs a command beside a one-node Slurm of its own, on loopback, and then stops that Slurm. Needs root.
set -euo pipefail
PATH=$PATH:/usr/sbin:/sbin

if [ "$(id -u)" -ne 0 ]; then
    echo "A private Slurm needs root; run this in a container or a virtual machine." >&2
    exit 2
fi
unset "${!SLURM_@}" "${!SBATCH_@}"
state=$(mktemp -d)
export SLURM_CONF=$state/slurm.conf
daemons=()
policy=

stop() {
    status=$?
    set +e
    if [ ${#daemons[@]} -eq 3 ]; then
        timeout 10 scancel --full --signal=KILL --partition=private 2>/dev/null
        for _ in {1..50}; do
            [ -n "$(timeout 5 squeue --noheader)" ] || break
            sleep 0.2
        done
    fi
    [ $status -eq 0 ] || tail -n 15 "$state"/*.log
    for ((last = ${#daemons[@]} - 1; last >= 0; last--)); do
        kill "${daemons[last]}"
        wait "${daemons[last]}"
    done
    rm -rf "$state" ${policy:+"$policy"}
    exit $status
}
trap stop EXIT

if ! type slurmctld slurmd sbatch munged >/dev/null 2>&1; then
    echo "Installing Debian's Slurm."
    # Debian starts a package's daemons unless this file forbids it.
    if [ ! -e /usr/sbin/policy-rc.d ]; then
        policy=/usr/sbin/policy-rc.d
        printf '#!/bin/sh\nexit 101\n' >$policy
        chmod +x $policy
    fi
    apt-get -qq update
    DEBIAN_FRONTEND=noninteractive apt-get -qq -o DPkg::Lock::Timeout=60 install --no-install-recommends \
        slurmctld slurmd slurm-client munge >"$state/install.log"
    if command -v systemctl >/dev/null; then # nor at the next boot
        systemctl disable slurmctld slurmd munge >>"$state/install.log" 2>&1 || true
    fi
fi

read -r controller_port node_port < <(python3 -c '
import socket
servers = [socket.create_server(("127.0.0.1", 0)) for _ in range(2)]
print(*(server.getsockname()[1] for server in servers))')

chmod 755 "$state" # munged insists
mkdir "$state/controller" "$state/node"
(umask 077 && head -c 128 /dev/urandom >"$state/munge.key")
cat >"$SLURM_CONF" <<CONF
ClusterName=private
SlurmctldHost=localhost(127.0.0.1)
SlurmctldPort=$controller_port
SlurmdPort=$node_port
CommunicationParameters=NoInAddrAny,NoCtldInAddrAny
SlurmUser=root
# MPICH names shared memory after the job, and a killed job leaves it behind; so never reuse an id.
FirstJobId=$(($(date +%s) % 60000000 + 1))
# A requeued job waits until its old credential has expired.
AuthInfo=socket=$state/munge.socket,cred_expire=10
StateSaveLocation=$state/controller
SlurmdSpoolDir=$state/node
SlurmctldPidFile=$state/slurmctld.pid
SlurmdPidFile=$state/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=sched_interval=1,batch_sched_delay=0
MailProg=/bin/true
SlurmdParameters=config_overrides
NodeName=node NodeHostname=localhost NodeAddr=127.0.0.1 CPUs=4
PartitionName=private Nodes=node Default=YES State=UP
CONF

munged --foreground --socket="$state/munge.socket" --key-file="$state/munge.key" \
    --pid-file="$state/munged.pid" --seed-file="$state/munged.seed" >"$state/munged.log" 2>&1 &
daemons+=($!)
for _ in {1..100}; do
    [ ! -S "$state/munge.socket" ] || break
    sleep 0.1
done
slurmctld -D >"$state/slurmctld.log" 2>&1 &
daemons+=($!)
slurmd -D -N node >"$state/slurmd.log" 2>&1 &
daemons+=($!)

tries=0
until [ "$(sinfo --noheader --format=%T 2>/dev/null)" = idle ]; do
    if ((++tries > 100)) || ! kill -0 "${daemons[@]}"; then
        echo "The private Slurm did not start." >&2
        exit 1
    fi
    sleep 0.3
done
"$@"
