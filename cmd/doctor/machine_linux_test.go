package doctor

import (
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"syscall"
	"testing"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/pathpulse/pathpulse/internal/pki"
)

// isolated runs the test again as root of a user and a network namespace, and
// reports whether this is that run.
func isolated(t *testing.T) bool {
	const inside = "PATHPULSE_TEST_ISOLATED"
	if os.Getenv(inside) != "" {
		do(t, netlink.LinkSetUp(must(netlink.LinkByName("lo"))))
		return true
	}
	cmd := exec.Command("/proc/self/exe", "-test.run=^"+t.Name()+"$")
	cmd.Env = append(os.Environ(), inside+"=1")
	cmd.SysProcAttr = &syscall.SysProcAttr{
		Cloneflags:  unix.CLONE_NEWUSER | unix.CLONE_NEWNET,
		UidMappings: []syscall.SysProcIDMap{{HostID: os.Getuid(), Size: 1}},
		GidMappings: []syscall.SysProcIDMap{{HostID: os.Getgid(), Size: 1}},
	}
	if output, err := cmd.CombinedOutput(); cmd.Process == nil && os.Getenv("CI") == "" {
		t.Skip("this needs a user namespace:", err)
	} else if err != nil {
		t.Fatalf("%v: %s", err, output)
	}
	return false
}

// dropCapabilities takes them from the test's goroutine.
func dropCapabilities(t *testing.T) {
	runtime.LockOSThread()
	var none [2]unix.CapUserData
	do(t, unix.Capset(&unix.CapUserHeader{Version: unix.LINUX_CAPABILITY_VERSION_3}, &none[0]))
}

func TestKernelAndPrivileges(t *testing.T) {
	if !isolated(t) {
		return
	}
	for _, check := range []string{"privileges", "packet-sockets", "namespaces"} {
		want(t, check, OK, "", Machine(nil)...)
	}
	want(t, "mpls", Warning, "", Machine(nil)...) // A new namespace has no label table.
	if off := sysctls + "/net/ipv6/conf/all/disable_ipv6"; sysctl(off) == "0" {
		want(t, "ipv6", OK, "", Machine(nil)...)
		do(t, os.WriteFile(off, []byte("1"), 0))
	}
	want(t, "ipv6", Warning, "IPv6 sessions stay down", Machine(nil)...)
	do(t, os.WriteFile(sysctls+"/user/max_net_namespaces", []byte("0"), 0))
	want(t, "namespaces", Warning, "cannot make namespaces", Machine(nil)...)

	d := Daemon{Role: pki.Agent, StateDir: t.TempDir(), Ports: []Port{{Setting: "netconf", Addr: ":830"}}}
	dropCapabilities(t)
	want(t, "packet-sockets", Warning, "CAP_NET_RAW", Machine(nil)...)
	want(t, "privileges", Failed, "lack CAP_NET_RAW and CAP_NET_ADMIN", Examine(t.Context(), d)...)
	want(t, "netconf", Failed, "CAP_NET_BIND_SERVICE", Examine(t.Context(), d)...)
	lock(t, d)
	want(t, "privileges", OK, "running agent", Examine(t.Context(), d)...)
}

// lock does what a running daemon does.
func lock(t *testing.T, d Daemon) {
	file := must(os.Create(d.lockFile()))
	t.Cleanup(func() { file.Close() })
	do(t, unix.Flock(int(file.Fd()), unix.LOCK_EX))
}

func TestPorts(t *testing.T) {
	if !isolated(t) {
		return
	}
	ours, theirs := must(net.Listen("tcp", ":9339")), must(net.Listen("tcp", "127.0.0.2:830"))
	defer ours.Close()
	other := exec.Command("sleep", "3600")
	other.ExtraFiles = []*os.File{must(theirs.(*net.TCPListener).File())}
	do(t, other.Start())
	defer func() { _, _ = other.Process.Kill(), other.Wait() }()
	other.ExtraFiles[0].Close()
	theirs.Close()

	d := Daemon{Role: pki.Controller, StateDir: t.TempDir(), Ports: []Port{
		{Setting: "ours", Addr: "127.0.0.1:9339"}, {Setting: "theirs", Addr: "127.0.0.2:830"}, {Setting: "optional", Addr: ":830", Optional: true},
		{Setting: "free", Addr: ":4222"}, {Setting: "twice", Addr: "127.0.0.1:4222"}, {Setting: "foreign", Addr: "192.0.2.1:9340"}, {Setting: "bad", Addr: "9339"},
	}}
	findings := Examine(t.Context(), d)
	want(t, "ours", Failed, "is held by", findings...)
	want(t, "optional", Warning, "is held by", findings...)
	want(t, "free", OK, "is free", findings...)
	want(t, "twice", Failed, "the same port as free", findings...)
	want(t, "foreign", Failed, "an address of this machine", findings...)
	want(t, "bad", Failed, "HOST:PORT", findings...)

	lock(t, d)
	d.Insecure, d.NATS = true, "192.0.2.100"
	findings = Examine(t.Context(), d)
	want(t, "ours", OK, "held by the running controller", findings...)
	want(t, "theirs", Failed, "is held by", findings...)
	want(t, "free", Failed, "not on loopback", findings...)
	want(t, "nats", Failed, "not on loopback", findings...)
}

func TestRootJudgesFilesAsTheDaemonsUser(t *testing.T) {
	if os.Geteuid() != 0 {
		t.Skip("only root can act as another user")
	}
	t.Setenv("TMPDIR", "/tmp") // That user must be able to get there.
	d := newSite(t).agent(pki.Agent, "pe1")
	for _, dir := range []string{filepath.Dir(d.StateDir), d.TLSDir} {
		do(t, os.Chmod(dir, 0o755))
	}
	do(t, os.Chown(d.StateDir, 4242, 4242))
	want(t, "state-dir", OK, "can write", Examine(t.Context(), d)...)
	want(t, "certificate", Failed, "chown -R", Examine(t.Context(), d)...)
	do(t, os.Chown(filepath.Join(d.TLSDir, pki.KeyFile), 4242, 4242))
	want(t, "certificate", OK, "pe1", Examine(t.Context(), d)...)
	do(t, os.WriteFile(filepath.Join(d.StateDir, "config.journal"), nil, 0o600))
	want(t, "state-dir", Failed, "cannot read", Examine(t.Context(), d)...)
	do(t, os.Chmod(d.StateDir, 0o500))
	want(t, "state-dir", Failed, "cannot write", Examine(t.Context(), d)...)
}

// Not every kernel has MPLS, so these sysctls are plain files.
func TestMPLSIsMendedStepByStep(t *testing.T) {
	root := t.TempDir()
	set := func(name, value string) {
		file := filepath.Join(root, "net/mpls", name)
		do(t, os.MkdirAll(filepath.Dir(file), 0o700))
		do(t, os.WriteFile(file, []byte(value+"\n"), 0o600))
	}
	want(t, "mpls", Warning, "modprobe -a mpls_router mpls_iptunnel", checkMPLS(root))
	set("platform_labels", "0")
	want(t, "mpls", Warning, "net.mpls.platform_labels=", checkMPLS(root))
	set("platform_labels", "1000")
	set("conf/lo/input", "1")
	set("conf/eth0/input", "0")
	want(t, "mpls", Warning, "input=1", checkMPLS(root))
	set("conf/eth1/input", "1")
	want(t, "mpls", OK, "1000 labels, and takes them on eth1", checkMPLS(root))
}

// No namespace has a wall clock of its own, so the kernel's answers are written out.
func TestClock(t *testing.T) {
	want(t, "clock", Warning, "not synchronised", judgeClock(&unix.Timex{Status: unix.STA_UNSYNC, Maxerror: 16e6}))
	want(t, "clock", OK, "within 25ms", judgeClock(&unix.Timex{Maxerror: 25000}))
}
