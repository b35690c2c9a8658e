package doctor

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"github.com/pathpulse/pathpulse/bus"
)

const sysctls = "/proc/sys"

func checkMachine(try KernelTrial) []Finding {
	// No daemon is in question, so a lack of privileges is no fault.
	findings := []Finding{checkClock(), checkIPv6(), checkMPLS(sysctls), checkPrivileges().mild(), checkPacketSockets().mild()}
	findings = append(findings, checkPacketPath("", neverRun, try)...)
	return append(findings, checkNamespaces())
}

func checkRouter(life life, wanted bus.PacketPath, try KernelTrial) []Finding {
	return append(checkRouterPrivileges(life), checkPacketPath(wanted, life, try)...)
}

func checkRouterPrivileges(life life) []Finding {
	privileges := checkPrivileges()
	switch {
	case life == running: // It would have refused to start without them.
		return []Finding{ok("privileges", "the running agent has its capabilities and its packet sockets")}
	case privileges.Status != OK:
		return []Finding{privileges}
	}
	return []Finding{privileges, checkPacketSockets()}
}

func effectiveCapabilities() (uint64, error) {
	var have [2]unix.CapUserData
	err := unix.Capget(&unix.CapUserHeader{Version: unix.LINUX_CAPABILITY_VERSION_3}, &have[0])
	return uint64(have[1].Effective)<<32 | uint64(have[0].Effective), err
}

func checkPrivileges() Finding {
	const check = "privileges"
	have, err := effectiveCapabilities()
	if err != nil {
		return warning(check, "cannot read this process's capabilities: "+err.Error(), "run the doctor outside its sandbox")
	}
	var missing []string
	if have&(1<<unix.CAP_NET_RAW) == 0 {
		missing = append(missing, "CAP_NET_RAW")
	}
	if have&(1<<unix.CAP_NET_ADMIN) == 0 {
		missing = append(missing, "CAP_NET_ADMIN")
	}
	if missing == nil {
		return ok(check, "this process has CAP_NET_RAW and CAP_NET_ADMIN")
	}
	return failed(check, "an agent started like this would lack "+strings.Join(missing, " and "),
		howToGrant("cap_net_raw,cap_net_admin"))
}

func howToGrant(capabilities string) string {
	return "the systemd unit grants them, so for that run the doctor with sudo; otherwise: sudo setcap " + capabilities + `+ep "$(command -v pathpulse)"`
}

func checkPacketSockets() Finding {
	const check = "packet-sockets"
	fd, err := unix.Socket(unix.AF_PACKET, unix.SOCK_RAW|unix.SOCK_CLOEXEC, 0) // With no protocol it receives nothing.
	if err == nil {
		unix.Close(fd)
		return ok(check, "a packet socket can be opened")
	}
	remedy := "sudo modprobe af_packet, and allow AF_PACKET in any sandbox"
	if errors.Is(err, os.ErrPermission) {
		remedy = "it takes CAP_NET_RAW: run the doctor with sudo, or give the container that capability"
	}
	return failed(check, "cannot open a packet socket: "+err.Error(), remedy)
}

func sysctl(path ...string) string {
	value, _ := os.ReadFile(filepath.Join(path...))
	return strings.TrimSpace(string(value))
}

func checkIPv6() Finding {
	const check = "ipv6"
	switch sysctl(sysctls, "net/ipv6/conf/all/disable_ipv6") {
	case "0":
		return ok(check, "IPv6 is on")
	case "":
		return warning(check, "the kernel has no IPv6, so IPv6 sessions stay down", "sudo modprobe ipv6, or boot without ipv6.disable=1")
	}
	return warning(check, "IPv6 is turned off, so IPv6 sessions stay down", "sudo sysctl net.ipv6.conf.all.disable_ipv6=0")
}

// checkMPLS only warns: labels that the config gives, and other label switches,
// need no MPLS in the kernel.
func checkMPLS(root string) Finding {
	const check = "mpls"
	labels := sysctl(root, "net/mpls/platform_labels")
	switch labels {
	case "":
		return warning(check, "the kernel's MPLS is not loaded, so a session must be given its labels",
			"if this router's kernel should switch labels: sudo modprobe -a mpls_router mpls_iptunnel, and list both in /etc/modules-load.d")
	case "0":
		return warning(check, "the kernel's label table has no room", "sudo sysctl net.mpls.platform_labels=1048575")
	}
	var inputs []string
	interfaces, _ := os.ReadDir(filepath.Join(root, "net/mpls/conf"))
	for _, i := range interfaces {
		if i.Name() != "lo" && sysctl(root, "net/mpls/conf", i.Name(), "input") == "1" {
			inputs = append(inputs, i.Name())
		}
	}
	if inputs == nil {
		return warning(check, "no interface takes labelled packets", "for each core interface: sudo sysctl net.mpls.conf.INTERFACE.input=1")
	}
	return ok(check, "the kernel has room for %s labels, and takes them on %s", labels, strings.Join(inputs, ", "))
}

// checkNamespaces makes those of a lab for a child that has nothing to execute. If
// it gets as far as trying, they work.
func checkNamespaces() Finding {
	const check, namespaces = "namespaces", unix.CLONE_NEWPID | unix.CLONE_NEWNET
	uid, gid := os.Geteuid(), os.Getegid()
	var err error
	// Unsharing also remounts, which shows up a user namespace that has no capabilities.
	for _, attr := range []*syscall.SysProcAttr{{Cloneflags: namespaces, Unshareflags: unix.CLONE_NEWNS}, {
		Cloneflags: namespaces | unix.CLONE_NEWUSER, Unshareflags: unix.CLONE_NEWNS,
		UidMappings: []syscall.SysProcIDMap{{ContainerID: uid, HostID: uid, Size: 1}},
		GidMappings: []syscall.SysProcIDMap{{ContainerID: gid, HostID: gid, Size: 1}},
	}} {
		if _, err = syscall.ForkExec(os.DevNull+"/nothing", nil, &syscall.ProcAttr{Sys: attr}); errors.Is(err, unix.ENOTDIR) {
			return ok(check, "this user can make the namespaces of a lab")
		}
	}
	remedy := "sudo sysctl user.max_user_namespaces=15000 user.max_net_namespaces=15000; a container needs --privileged"
	switch {
	case sysctl(sysctls, "kernel/apparmor_restrict_unprivileged_userns") == "1":
		remedy = "sudo sysctl kernel.apparmor_restrict_unprivileged_userns=0"
	case sysctl(sysctls, "kernel/unprivileged_userns_clone") == "0":
		remedy = "sudo sysctl kernel.unprivileged_userns_clone=1"
	}
	return warning(check, fmt.Sprintf("this user cannot make namespaces, which only the lab needs: %v", err), "run the lab with sudo, or: "+remedy)
}

func checkClock() Finding {
	var clock unix.Timex
	if _, err := unix.Adjtimex(&clock); err != nil {
		return warning("clock", "cannot ask the kernel about its clock: "+err.Error(), "see whether `timedatectl` calls it synchronised")
	}
	return judgeClock(&clock)
}

// judgeClock only warns, since no timer or verdict follows the wall clock.
func judgeClock(clock *unix.Timex) Finding {
	bound := time.Duration(clock.Maxerror) * time.Microsecond
	// The kernel gives up at 16 s. Some time daemons never clear STA_UNSYNC, so
	// timedatectl too goes by this alone.
	if bound >= 16*time.Second {
		return warning("clock", "the clock is not synchronised; certificates, key lifetimes and the times in events depend on it",
			"run chrony, or: sudo timedatectl set-ntp true")
	}
	return ok("clock", "the clock is synchronised to within %v", bound.Round(time.Millisecond))
}
