#!/bin/bash
# hosts.sh COMMAND...: make the hosts node1 to node3, joined by a bridge, and run the command on node1.
# Each has its own network, name, IPC and /dev/shm. Afterwards NAME.traffic has each link's counters.
# Start it from a scratch folder, in namespaces of its own: unshare --net --mount hosts.sh COMMAND...
set -eu
ip link add switch type bridge
ip link set switch up

echo "127.0.0.1 localhost" >hosts
for n in 1 2 3; do echo "10.77.0.$n node$n"; done >>hosts
mount --bind hosts /etc/hosts

# What launchers take for ssh.
cat >enter <<'END'
#!/bin/bash
while [[ $1 == -* ]]; do shift; done
exec nsenter --target "$(<"${0%/*}/$1.pid")" --net --uts --ipc --mount --wd sh -c "${*:2}"
END
chmod +x enter
export HYDRA_LAUNCHER=ssh HYDRA_LAUNCHER_EXEC=$PWD/enter PRTE_MCA_plm_ssh_agent=$PWD/enter
export OMPI_MCA_plm_rsh_agent=$PWD/enter

for n in 1 2 3; do
    unshare --net --uts --ipc --mount sh -c "echo \$\$ >node$n.pid; exec sleep infinity" &
    until [[ -s node$n.pid ]]; do sleep 0.05; done
    ip link add "port$n" type veth peer name eth0 netns "$(<"node$n.pid")"
    ip link set "port$n" master switch up
    ./enter "node$n" "hostname node$n && mount -t tmpfs tmpfs /dev/shm && ip link set lo up &&
        ip address add 10.77.0.$n/24 dev eth0 && ip link set eth0 up"
done

./enter node1 "${@@Q}"
for n in 1 2 3; do
    ./enter "node$n" cat /proc/net/dev >"node$n.traffic"
done
