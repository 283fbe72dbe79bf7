#!/usr/bin/env bash
# usage: three_hosts.sh COMMAND...
# Runs a command on the first of three hosts: network namespaces on one bridge, with no route to anywhere
# else. They live in a private mount namespace, so they vanish with their last process. Needs root.
set -euo pipefail
PATH=$PATH:/usr/sbin:/sbin

if [ "${1:-}" != --inside ]; then
    exec unshare --net --mount bash "$0" --inside "$@"
fi
shift
mount -t tmpfs hosts /run
ip link add switch type bridge
ip link set switch up
for number in 1 2 3; do
    host=198.18.0.$number
    ip netns add $host
    ip link add port$number master switch up type veth peer name eth0 netns $host
    ip -n $host address add $host/24 dev eth0
    ip -n $host link set eth0 up
    ip -n $host link set lo up
done

# The launcher's stand-in for ssh. Each host has its own name and shared memory, so that only TCP joins them.
cat >/run/enter-host <<'ENTER'
#!/usr/bin/env bash
host=$1
shift
exec ip netns exec "$host" unshare --uts --ipc bash -c \
    'hostname "$1" && mount -t tmpfs memory /dev/shm && eval "$2"' enter "$host" "$*"
ENTER
chmod +x /run/enter-host
export TEST_HOSTS=198.18.0.1,198.18.0.2,198.18.0.3
# This shell stays, or the namespace of the bridge would go.
/run/enter-host 198.18.0.1 "${@@Q}"
exit
