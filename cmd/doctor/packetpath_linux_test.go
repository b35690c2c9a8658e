package doctor

import (
	"errors"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/pathpulse/pathpulse/agent"
	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/internal/pki"
)

// A test cannot change its kernel, so the answers are written out.
func TestPacketPathSaysWhatIsInTheWay(t *testing.T) {
	const network = 1<<unix.CAP_NET_RAW | 1<<unix.CAP_NET_ADMIN
	const all = network | 1<<unix.CAP_BPF | 1<<unix.CAP_PERFMON
	works := func() error { return nil }
	refused := func() error { return errors.New("R4 invalid zero-sized read") }
	for _, c := range []struct {
		access kernelAccess
		wanted bus.PacketPath
		life   life
		try    KernelTrial
		status Status
		words  string
	}{
		{kernelAccess{release: "5.14.0", capabilities: all}, "", stopped, works, OK, "works on Linux 5.14.0"},
		{kernelAccess{capabilities: network | 1<<unix.CAP_SYS_ADMIN}, bus.Kernel, running, works, OK, "works"},
		{kernelAccess{release: "7.0", capabilities: all}, "", running, refused, Warning, "(R4 invalid zero-sized read), so sessions stay on sockets"},
		{kernelAccess{capabilities: all}, bus.Kernel, stopped, refused, Failed, "refuses to start"},
		{kernelAccess{capabilities: all}, bus.Sockets, stopped, refused, OK, "the settings keep"},
		{kernelAccess{capabilities: all, confined: true}, "", stopped, works, Warning, "user namespace"},
		{kernelAccess{capabilities: network}, "", stopped, works, Warning, "lacks CAP_BPF and CAP_PERFMON;"},
		{kernelAccess{capabilities: all &^ (1 << unix.CAP_NET_ADMIN)}, bus.Kernel, stopped, works, Warning, "lacks CAP_NET_ADMIN;"},
		{kernelAccess{}, "", running, works, Warning, "show agent"},
		{kernelAccess{capabilities: all, bpf: unix.EPERM}, "", stopped, works, Warning, "bpf system call"},
	} {
		want(t, "packet-path", c.status, c.words, c.access.judge(c.wanted, c.life, c.try))
	}
}

func TestAUserNamespaceHasNoKernelPath(t *testing.T) {
	if !isolated(t) {
		return
	}
	if k := ownKernelAccess(); !k.confined || k.missing() != nil {
		t.Errorf("its root has every capability, and is confined: got %+v", k)
	}
	want(t, "packet-path", Warning, "stay on sockets", Machine(agent.TryKernelPath)...)
	d := Daemon{Role: pki.Agent, StateDir: t.TempDir(), PacketPath: bus.Kernel, TryKernel: agent.TryKernelPath}
	want(t, "packet-path", Warning, "refuses to start", Examine(t.Context(), d)...)
}
