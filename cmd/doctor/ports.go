package doctor

import (
	"errors"
	"fmt"
	"net"
	"os"
	"syscall"

	"github.com/pathpulse/pathpulse/internal/host/vrf"
	"github.com/pathpulse/pathpulse/internal/pki"
)

// Port is a HOST:PORT that a setting has a daemon listen on. One with no address is
// not checked.
type Port struct {
	Setting, Addr string
	// Optional is set if the daemon starts without it.
	Optional bool
}

// process is one that listens on a port.
type process struct {
	pid  int
	name string
	// isDaemon is set if it has the lock of the state directory open.
	isDaemon bool
}

// checkPorts keeps each port until all are tried, to find two settings that clash.
func (d Daemon) checkPorts(life life) (findings []Finding) {
	taken := map[int]string{}
	for _, p := range d.Ports {
		if p.Addr == "" {
			continue
		}
		listener, f := d.tryPort(p, life, taken)
		if listener != nil {
			defer listener.Close()
			taken[listener.Addr().(*net.TCPAddr).Port] = p.Setting
		}
		if p.Optional {
			f = f.mild()
		}
		findings = append(findings, f)
	}
	return findings
}

func (d Daemon) tryPort(p Port, life life, taken map[int]string) (net.Listener, Finding) {
	addr, err := d.resolve(p.Addr)
	if err != nil {
		return nil, failed(p.Setting, err.Error(), "write it as HOST:PORT, such as :9339")
	}
	if err := pki.RequireLoopback(p.Addr); d.Insecure && err != nil {
		return nil, failed(p.Setting, p.Addr+" is not on loopback, which insecure demands", "use 127.0.0.1 or ::1, or use TLS")
	}
	listener, err := d.VRF.ListenNow(p.Addr)
	switch {
	case err == nil:
		return listener, ok(p.Setting, "%s is free", p.Addr)
	case errors.Is(err, syscall.EADDRINUSE) && taken[addr.Port] != "":
		return nil, failed(p.Setting, fmt.Sprintf("%s has the same port as %s", p.Addr, taken[addr.Port]), "give each a port of its own")
	case errors.Is(err, syscall.EADDRINUSE), errors.Is(err, os.ErrPermission) && life == running:
		return nil, d.judgeHolder(p, holderOf(addr, d.lockFile()), life)
	case errors.Is(err, os.ErrPermission):
		return nil, failed(p.Setting, "this user may not listen on "+p.Addr, "choose a port from 1024 up, or grant CAP_NET_BIND_SERVICE")
	case d.VRF != nil:
		return nil, failed(p.Setting, err.Error(), "use an address in the management VRF, or leave the host out to listen on all")
	}
	return nil, failed(p.Setting, err.Error(), "use an address of this machine, or leave the host out to listen on all")
}

// resolve leaves a host's name to be looked up in the management VRF, if there is one.
func (d Daemon) resolve(addr string) (*net.TCPAddr, error) {
	if d.VRF == nil {
		return net.ResolveTCPAddr("tcp", addr)
	}
	_, parsed, err := vrf.SplitAddr(addr)
	return parsed, err
}

// judgeHolder is given nil if we may not see who holds the port.
func (d Daemon) judgeHolder(p Port, holder *process, life life) Finding {
	const remedy = "stop that program, or choose another port"
	switch {
	case holder != nil && holder.isDaemon:
		return ok(p.Setting, "%s is held by the running %s", p.Addr, d.Role)
	case holder != nil && life != hidden:
		return failed(p.Setting, fmt.Sprintf("%s is held by %s (process %d)", p.Addr, holder.name, holder.pid), remedy)
	case life == running:
		return ok(p.Setting, "%s is taken to be the running %s's; only root can make sure", p.Addr, d.Role)
	case life == hidden:
		return warning(p.Setting, fmt.Sprintf("%s is in use, perhaps by the %s", p.Addr, d.Role), "run the doctor with sudo to see")
	}
	return failed(p.Setting, p.Addr+" is held by another program", remedy)
}
