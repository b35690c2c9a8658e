//go:build interop && linux

package vm

import (
	"fmt"
	"os"
	"sync/atomic"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/pathpulse/pathpulse/e2e/internal/rig"
)

// router is a node that forwards. Its addresses all end in its number.
type router struct {
	*rig.Node
	t      *testing.T
	number int
}

func newRouter(t *testing.T, name string, number int) router {
	t.Helper()
	r := router{rig.NewNode(t, name), t, number}
	r.Sysctl("net/ipv4/ip_forward", "1")
	r.Sysctl("net/ipv6/conf/all/forwarding", "1")
	r.AddAddress("lo", r.loopback()+"/32", r.loopback6()+"/128")
	return r
}

// in returns the router for use in a subtest.
func (r router) in(t *testing.T) router { return router{r.For(t), t, r.number} }

func (r router) loopback() string  { return fmt.Sprint("192.0.2.", r.number) }
func (r router) loopback6() string { return fmt.Sprint("2001:db8::", r.number) }

// switchLabels gives the kernel a label table, and has it take labels on these
// interfaces.
func (r router) switchLabels(interfaces ...string) {
	r.t.Helper()
	r.Sysctl("net/mpls/platform_labels", "20000")
	for _, name := range interfaces {
		r.Sysctl("net/mpls/conf/"+name+"/input", "1")
	}
}

// ownFolders gives the router's processes empty folders that no other router sees.
func (r router) ownFolders(paths ...string) {
	r.t.Helper()
	rig.Check(r.t, r.Do(func() error { return unix.Unshare(unix.CLONE_NEWNS) }))
	for _, path := range paths {
		rig.Check(r.t, os.MkdirAll(path, 0o755))
		rig.Check(r.t, r.Do(func() error { return unix.Mount("tmpfs", path, "tmpfs", 0, "") }))
	}
}

// try runs a shell script, which stops at the first command that fails.
func (r router) try(format string, args ...any) (string, error) {
	return r.Run(r.Command("sh", "-ec", fmt.Sprintf(format, args...)))
}

// sh runs a script that must succeed.
func (r router) sh(format string, args ...any) string {
	r.t.Helper()
	out, err := r.try(format, args...)
	if err != nil {
		r.t.Fatal(err, out)
	}
	return out
}

// reaches waits until a ping is answered.
func (r router) reaches(address string) {
	r.t.Helper()
	rig.Eventually(r.t, func() error {
		_, err := r.try("ping -n -c 1 -W 2 %s", address)
		return err
	})
}

// link is a subnet in each family. Its interface has the same name at both ends.
type link int

var links atomic.Int32

func newLink() link { return link(links.Add(1)) }

func (l link) String() string            { return fmt.Sprint("eth", int(l)) }
func (l link) addr(r router) string      { return fmt.Sprintf("198.18.%d.%d", l, r.number) }
func (l link) addr6(r router) string     { return fmt.Sprintf("2001:db8:%d::%d", l, r.number) }
func (l link) linkLocal(r router) string { return fmt.Sprint("fe80::", r.number) }

// number gives the link's interface its addresses on each router.
func (l link) number(routers ...router) {
	for _, r := range routers {
		r.t.Helper()
		r.AddAddress(l.String(), l.addr(r)+"/24", l.addr6(r)+"/64", l.linkLocal(r)+"/64")
	}
}

func (l link) plug(a, z router) {
	a.t.Helper()
	rig.Connect(a.Node, l.String(), z.Node, l.String())
	l.number(a, z)
}

func connect(a, z router) link {
	a.t.Helper()
	l := newLink()
	l.plug(a, z)
	return l
}

// inParallel runs a subtest beside the others.
func inParallel(t *testing.T, name string, test func(*testing.T)) {
	t.Run(name, func(t *testing.T) {
		t.Parallel()
		test(t)
	})
}
