#!/bin/busybox sh
# The virtual machine's first process. Its root is the host's, read-only beneath
# a layer in memory. It runs the script in the share "job", with its output on
# the second serial port, and leaves the exit status beside the script.
set -eu

/bin/busybox --install -s /bin
while read -r module; do
	insmod "/modules/$module"
done </modules/order

mkdir -p /host /memory /root /job
mount -t 9p -o ro,trans=virtio,version=9p2000.L,cache=loose,msize=512000 host /host
mount -t 9p -o trans=virtio,version=9p2000.L job /job
mount -t tmpfs memory /memory
mkdir /memory/upper /memory/work
mount -t overlay -o lowerdir=/host,upperdir=/memory/upper,workdir=/memory/work root /root
mount -t proc proc /root/proc
mount -t sysfs sys /root/sys
mount -t devtmpfs dev /root/dev
mount -t tmpfs run /root/run
mkdir -p /root/usr/lib/modules
mount --bind "/host$(cat /modules/others)" /root/usr/lib/modules
ln -s /proc/self/fd /root/dev/fd
cp /job/script /root/run/job

# With the root moved, and not only changed, a process may make mounts of its own.
cd /root
mkdir run/job.d
mount --move /job run/job.d
mount --move . /
exec chroot . /bin/sh -c '
	stty -F /dev/ttyS1 raw
	/bin/sh /run/job >/dev/ttyS1 2>&1 </dev/null
	echo $? >/run/job.d/status
	stty -F /dev/ttyS1 raw # This waits until the output has left.
	/bin/busybox poweroff -f'
