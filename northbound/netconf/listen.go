package netconf

import (
	"fmt"
	"net"

	"github.com/pathpulse/pathpulse/internal/host/vrf"
	"github.com/pathpulse/pathpulse/internal/pki"
)

// Listen opens the port for Serve, so that a program can fail before it has
// started anything. Without an address, the listener is nil. The VRF may be nil.
func Listen(v *vrf.VRF, addr string, insecure bool) (net.Listener, error) {
	if addr == "" {
		return nil, nil
	}
	if insecure {
		if err := pki.RequireLoopback(addr); err != nil {
			return nil, err
		}
	}
	l, err := v.Listen(addr)
	if err != nil {
		return nil, fmt.Errorf("NETCONF: %w", err)
	}
	return l, nil
}
