package pki

import (
	"fmt"
	"net"
	"net/netip"
	"strings"
)

// RequireLoopback is the rule of --insecure: it refuses a HOST:PORT that another
// machine could reach. Of host names only localhost passes, since any other may
// resolve differently later. A unix:PATH address passes too.
func RequireLoopback(addr string) error {
	if strings.HasPrefix(addr, "unix:") {
		return nil
	}
	host, _, err := net.SplitHostPort(addr)
	if err != nil {
		return fmt.Errorf("address %q is not HOST:PORT", addr)
	}
	if ip, _ := netip.ParseAddr(host); ip.IsLoopback() || strings.EqualFold(host, "localhost") {
		return nil
	}
	return fmt.Errorf("--insecure is refused on %q, which is not a loopback address: use 127.0.0.1 or ::1, or use TLS", addr)
}
