package doctor

import (
	"errors"
	"fmt"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/pathpulse/pathpulse/bus"
)

const packetPathCheck = "packet-path"

// kernelAccess is what the kernel's packet path depends on.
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

// judge only warns, since sockets carry every session where the kernel cannot.
func (k kernelAccess) judge(wanted bus.PacketPath, life life) Finding {
	unavailable := func(why, remedy string) Finding {
		if wanted == bus.Kernel {
			return warning(packetPathCheck, why+", so with packet-path kernel the agent refuses to start", remedy+"; or set packet-path to auto")
		}
		return warning(packetPathCheck, why+", so sessions stay on sockets, and fall if the agent stalls or restarts", remedy)
	}
	switch missing := k.missing(); {
	case wanted == bus.Sockets:
		return ok(packetPathCheck, "the settings keep every session on sockets")
	case !k.hasTCX():
		return unavailable(fmt.Sprintf("the kernel path needs Linux 6.6, and this is %s", k.release), "upgrade the kernel")
	case life == running: // Its privileges need not be the doctor's.
		return ok(packetPathCheck, "Linux %s is new enough for the kernel path; `pathpulse show agent` says whether the running agent uses it", k.release)
	case k.confined:
		return unavailable("the kernel path does not work inside a user namespace", "run the agent outside it: a container or a lab must be started by root")
	case missing != nil:
		return unavailable("an agent started like this would lack "+strings.Join(missing, " and "),
			howToGrant("cap_net_raw,cap_net_admin,cap_bpf,cap_perfmon"))
	case k.bpf != nil:
		return unavailable("the bpf system call fails: "+k.bpf.Error(), "allow it in the sandbox or the container, and use a kernel with CONFIG_BPF_SYSCALL")
	}
	return ok(packetPathCheck, "Linux %s and this process's capabilities allow the kernel path", k.release)
}

func (k kernelAccess) hasTCX() bool {
	var major, minor int
	_, _ = fmt.Sscanf(k.release, "%d.%d", &major, &minor) // What is not read stays zero.
	return major > 6 || major == 6 && minor >= 6
}

func (k kernelAccess) missing() (names []string) {
	if k.capabilities&(1<<unix.CAP_SYS_ADMIN) != 0 { // It includes both.
		return nil
	}
	if k.capabilities&(1<<unix.CAP_BPF) == 0 {
		names = append(names, "CAP_BPF")
	}
	if k.capabilities&(1<<unix.CAP_PERFMON) == 0 {
		names = append(names, "CAP_PERFMON")
	}
	return names
}
