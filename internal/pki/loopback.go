package pki

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"net/url"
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

// RequireLoopbackNATS is RequireLoopback for NATS URLs with commas between.
func RequireLoopbackNATS(urls string) error {
	for server := range strings.SplitSeq(urls, ",") {
		if server = strings.TrimSpace(server); !strings.Contains(server, "://") {
			server = "nats://" + server
		}
		u, err := url.Parse(server)
		if err != nil {
			return errors.New("the NATS URL is not of the form nats://HOST:PORT") // It may hold a password.
		}
		if err := RequireLoopback(net.JoinHostPort(u.Hostname(), cmp.Or(u.Port(), "4222"))); err != nil {
			return err
		}
	}
	return nil
}
