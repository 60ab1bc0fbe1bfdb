#!/bin/bash
# Run a SLURM of two nodes from the current folder, until killed. It needs the hosts that hosts.sh makes:
#   unshare --net --mount ../mpi/hosts.sh cluster.sh
set -eu
mkdir state node1 node2
(umask 077 && head -c 128 /dev/urandom >munge.key)
cat >slurm.conf <<END
ClusterName=test
SlurmctldHost=node1
SlurmUser=root
AuthType=auth/munge
# A requeued job waits for its old credential to expire.
AuthInfo=socket=$PWD/munge.sock,cred_expire=10
StateSaveLocation=$PWD/state
SlurmdSpoolDir=$PWD/%n/spool
TmpFS=$PWD/%n
SlurmctldPidFile=$PWD/slurmctld.pid
SlurmdPidFile=$PWD/%n/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/affinity
SelectType=select/cons_tres
SelectTypeParameters=CR_Core
SchedulerParameters=sched_interval=1,batch_sched_delay=0
# Both nodes have the machine's first two cores, and jobs may share them. Only real cores can be bound to.
SlurmdParameters=config_overrides
MpiDefault=none
MessageTimeout=30
ReturnToService=2
MailProg=/bin/true
GresTypes=gpu
NodeName=node[1-2] Sockets=1 CoresPerSocket=2 ThreadsPerCore=1 Gres=gpu:1
PartitionName=test Nodes=ALL Default=YES MaxTime=INFINITE OverSubscribe=FORCE:16 State=UP
END
# Any device passes for a GPU.
ln -s /dev/null gpu0
echo "Name=gpu File=$PWD/gpu0" >gres.conf
export SLURM_CONF=$PWD/slurm.conf

munged --foreground --force --key-file=munge.key --socket="$PWD/munge.sock" --pid-file=munge.pid --seed-file=munge.seed &
until [[ -S munge.sock ]]; do sleep 0.1; done
slurmctld -D &
for node in node1 node2; do ./enter $node exec slurmd -D & done
wait -n
