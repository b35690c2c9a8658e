// Package nstest runs a package's tests in a network namespace of their own,
// which has no route out, with the privileges that real sockets need.
package nstest

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"syscall"
	"testing"
	"time"

	"github.com/vishvananda/netlink"
)

const inside = "PATHPULSE_TEST_NAMESPACE"

// Main is a TestMain. Where namespaces are not allowed, the tests fail in CI and
// are skipped elsewhere.
func Main(m *testing.M) {
	run(m, "a user and a network namespace", &syscall.SysProcAttr{
		Cloneflags:  syscall.CLONE_NEWUSER | syscall.CLONE_NEWNET,
		UidMappings: []syscall.SysProcIDMap{{HostID: os.Getuid(), Size: 1}},
		GidMappings: []syscall.SysProcIDMap{{HostID: os.Getgid(), Size: 1}},
	})
}

// MainAsRoot is Main for tests that load eBPF programs, which no user namespace may.
func MainAsRoot(m *testing.M) {
	run(m, "root", &syscall.SysProcAttr{Cloneflags: syscall.CLONE_NEWNET})
}

func run(m *testing.M, needs string, namespaces *syscall.SysProcAttr) {
	if os.Getenv(inside) != "" {
		if err := netlink.LinkSetUp(&netlink.Device{LinkAttrs: netlink.LinkAttrs{Index: 1}}); err != nil {
			fmt.Println("bring the loopback interface up:", err)
			os.Exit(1)
		}
		os.Exit(m.Run())
	}

	cmd := exec.Command("/proc/self/exe", os.Args[1:]...)
	cmd.Env, cmd.Stdout, cmd.Stderr = append(os.Environ(), inside+"=1"), os.Stdout, os.Stderr
	cmd.SysProcAttr = namespaces
	err := cmd.Run()
	if _, failed := errors.AsType[*exec.ExitError](err); failed {
		os.Exit(1)
	}
	if err != nil {
		fmt.Printf("these tests need %s: %v\n", needs, err)
		if os.Getenv("CI") != "" {
			os.Exit(1)
		}
	}
}

// Veth makes a pair of interfaces that are up, until the test ends.
func Veth(t *testing.T, name, peer string) (a, z netlink.Link) {
	t.Helper()
	if err := netlink.LinkAdd(&netlink.Veth{LinkAttrs: netlink.LinkAttrs{Name: name}, PeerName: peer}); err != nil {
		t.Fatal(err)
	}
	a, errA := netlink.LinkByName(name)
	z, errZ := netlink.LinkByName(peer)
	if err := errors.Join(errA, errZ); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = netlink.LinkDel(a) }) // The test may have deleted it.
	if err := errors.Join(netlink.LinkSetUp(a), netlink.LinkSetUp(z)); err != nil {
		t.Fatal(err)
	}
	for _, l := range []netlink.Link{a, z} {
		awaitUp(t, l.Attrs().Index)
	}
	return a, z
}

// awaitUp waits until an interface passes frames, which is a moment after it has a carrier.
func awaitUp(t *testing.T, index int) {
	t.Helper()
	for deadline := time.Now().Add(time.Minute); time.Now().Before(deadline); time.Sleep(time.Millisecond) {
		if l, err := netlink.LinkByIndex(index); err == nil && l.Attrs().OperState == netlink.OperUp {
			return
		}
	}
	t.Fatal("the link did not come up")
}

// AddAddress gives an interface an address that is usable at once.
func AddAddress(t *testing.T, link netlink.Link, prefix string) {
	t.Helper()
	addr, err := netlink.ParseAddr(prefix)
	if err == nil {
		addr.Flags = syscall.IFA_F_NODAD
		err = netlink.AddrAdd(link, addr)
	}
	if err != nil {
		t.Fatal(err)
	}
}

// Must ends the test if a step of its set-up has failed.
func Must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
