package doctor

import (
	"testing"

	"golang.org/x/sys/unix"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/internal/pki"
)

// A test cannot change its kernel, so the answers are written out.
func TestPacketPathSaysWhatIsInTheWay(t *testing.T) {
	const both = 1<<unix.CAP_BPF | 1<<unix.CAP_PERFMON
	for _, c := range []struct {
		access kernelAccess
		wanted bus.PacketPath
		life   life
		status Status
		words  string
	}{
		{kernelAccess{release: "6.6.0", capabilities: both}, "", stopped, OK, "allow the kernel path"},
		{kernelAccess{release: "6.12.9+bpo-amd64", capabilities: 1 << unix.CAP_SYS_ADMIN}, bus.Kernel, stopped, OK, "allow the kernel path"},
		{kernelAccess{release: "7.0-rc1", capabilities: both}, "", stopped, OK, "allow the kernel path"},
		{kernelAccess{release: "6.5.13", capabilities: both}, "", running, Warning, "this is 6.5.13, so sessions stay on sockets"},
		{kernelAccess{release: "5.15.0", capabilities: both}, bus.Kernel, stopped, Warning, "refuses to start"},
		{kernelAccess{release: "5.15.0"}, bus.Sockets, stopped, OK, "the settings keep"},
		{kernelAccess{release: "6.6.0", capabilities: both, confined: true}, "", stopped, Warning, "user namespace"},
		{kernelAccess{release: "6.6.0"}, "", stopped, Warning, "lack CAP_BPF and CAP_PERFMON,"},
		{kernelAccess{release: "6.6.0", capabilities: 1 << unix.CAP_BPF}, "", stopped, Warning, "lack CAP_PERFMON,"},
		{kernelAccess{release: "6.6.0"}, "", running, OK, "show agent"},
		{kernelAccess{release: "6.6.0", capabilities: both, bpf: unix.EPERM}, "", stopped, Warning, "bpf system call"},
	} {
		want(t, "packet-path", c.status, c.words, c.access.judge(c.wanted, c.life))
	}
}

func TestAUserNamespaceHasNoKernelPath(t *testing.T) {
	if !isolated(t) {
		return
	}
	if k := ownKernelAccess(); !k.confined || k.missing() != nil {
		t.Errorf("its root has every capability, and is confined: got %+v", k)
	}
	want(t, "packet-path", Warning, "stay on sockets", Machine()...)
	d := Daemon{Role: pki.Agent, StateDir: t.TempDir(), PacketPath: bus.Kernel}
	want(t, "packet-path", Warning, "refuses to start", Examine(t.Context(), d)...)
}
