package doctor

import (
	"errors"
	"fmt"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/pathpulse/pathpulse/bus"
)

const packetPathCheck = "packet-path"

// checkPacketPath has nothing to say without a trial.
func checkPacketPath(wanted bus.PacketPath, life life, try KernelTrial) []Finding {
	if try == nil {
		return nil
	}
	return []Finding{ownKernelAccess().judge(wanted, life, try)}
}

// kernelAccess is what a trial of the kernel's packet path depends on.
type kernelAccess struct {
	release string
	// confined is set in any user namespace but the first, where no capability
	// counts for eBPF.
	confined     bool
	capabilities uint64
	// bpf is why the system call cannot be made, if it cannot.
	bpf error
}

func ownKernelAccess() kernelAccess {
	// Linux has always given its first user namespace this inode.
	const firstUserNamespace = 0xeffffffd
	var (
		k         kernelAccess
		system    unix.Utsname
		namespace unix.Stat_t
	)
	_ = unix.Uname(&system) // It fails only for a bad pointer.
	k.release = unix.ByteSliceToString(system.Release[:])
	k.confined = unix.Stat("/proc/self/ns/user", &namespace) == nil && namespace.Ino != firstUserNamespace
	k.capabilities, _ = effectiveCapabilities() // checkPrivileges reports a failure.
	// There is no such command, so a kernel that gets to see it says EINVAL.
	if _, _, errno := unix.Syscall(unix.SYS_BPF, ^uintptr(0), 0, 0); !errors.Is(errno, unix.EINVAL) {
		k.bpf = errno
	}
	return k
}

// judge says ok only of a kernel path that it has seen work. Otherwise it mostly warns,
// since sockets carry every session where the kernel cannot.
func (k kernelAccess) judge(wanted bus.PacketPath, life life, try KernelTrial) Finding {
	if wanted == bus.Sockets {
		return ok(packetPathCheck, "the settings keep every session on sockets")
	}
	consequence, alternative := "sessions stay on sockets, and fall if the agent stalls or restarts", ""
	if wanted == bus.Kernel {
		consequence, alternative = "with packet-path kernel the agent refuses to start", "; or set packet-path to auto"
	}
	if obstacle, remedy := k.obstacle(); obstacle != "" {
		detail := "the kernel path was not tried, since " + obstacle
		if life == running { // Its privileges need not be the doctor's.
			return warning(packetPathCheck, detail, "run the doctor with sudo; `pathpulse show agent` says whether the running agent uses the kernel path")
		}
		return warning(packetPathCheck, detail+"; if the agent is started like this, "+consequence, remedy+alternative)
	}
	err := try()
	if err == nil {
		return ok(packetPathCheck, "the kernel path works on Linux %s: its programs were loaded and run", k.release)
	}
	refusal := strings.ReplaceAll(err.Error(), "\n", "; ")
	f := failed(packetPathCheck, fmt.Sprintf("the kernel path does not work on Linux %s (%s), so %s", k.release, refusal, consequence),
		"use a kernel that it is known to work on, such as Debian's 6.12, with the modules veth and sch_tbf"+alternative)
	if wanted == bus.Kernel {
		return f
	}
	return f.mild()
}

// obstacle returns what keeps this process from a trial, if anything does.
func (k kernelAccess) obstacle() (obstacle, remedy string) {
	switch missing := k.missing(); {
	case k.confined:
		return "eBPF does not work inside a user namespace", "run the agent outside it: a container or a lab must be started by root"
	case missing != nil:
		return "this process lacks " + strings.Join(missing, " and "), howToGrant("cap_net_raw,cap_net_admin,cap_bpf,cap_perfmon")
	case k.bpf != nil:
		return "the bpf system call fails: " + k.bpf.Error(), "allow it in the sandbox or the container, and use a kernel with CONFIG_BPF_SYSCALL"
	}
	return "", ""
}

func (k kernelAccess) missing() (names []string) {
	const admin = 1 << unix.CAP_SYS_ADMIN // It includes the two for eBPF.
	for _, needed := range []struct {
		name  string
		anyOf uint64
	}{
		{"CAP_NET_RAW", 1 << unix.CAP_NET_RAW},
		{"CAP_NET_ADMIN", 1 << unix.CAP_NET_ADMIN},
		{"CAP_BPF", 1<<unix.CAP_BPF | admin},
		{"CAP_PERFMON", 1<<unix.CAP_PERFMON | admin},
	} {
		if k.capabilities&needed.anyOf == 0 {
			names = append(names, needed.name)
		}
	}
	return names
}
