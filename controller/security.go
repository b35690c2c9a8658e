package controller

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"

	"github.com/pathpulse/pathpulse/internal/pki"
)

// identity returns the controller's certificate, or nil if it runs insecure.
func (c *Config) identity() (id *pki.Identity, err error) {
	switch {
	case c.Insecure:
		return nil, nil
	case c.TLSDir == "":
		return pki.Bootstrap(c.StateDir, pki.Controller, "controller", c.hosts()...)
	}
	if id, err = pki.LoadWithState(c.TLSDir, c.StateDir); err == nil && id.Role() != pki.Controller {
		return nil, fmt.Errorf("%s: the certificate has the role %s, and a controller needs the role %s", c.TLSDir, id.Role(), pki.Controller)
	}
	return id, err
}

// hosts returns the names by which outside clients are likely to reach us.
func (c *Config) hosts() []string {
	var hosts []string
	// Linux calls a machine without a name "(none)".
	if name, err := os.Hostname(); err == nil && pki.IsHostName(name) {
		hosts = append(hosts, name)
	}
	for _, addr := range []string{c.Listen, c.NATSListen, c.Web} {
		host, _, _ := net.SplitHostPort(addr)
		if ip, _ := netip.ParseAddr(host); host != "" && !ip.IsUnspecified() {
			hosts = append(hosts, host)
		}
	}
	return hosts
}

// requireLoopback keeps a controller without TLS on its own machine.
func (c *Config) requireLoopback() error {
	if c.NATS == "" {
		return errors.Join(pki.RequireLoopback(c.Listen), pki.RequireLoopback(c.NATSListen))
	}
	return errors.Join(pki.RequireLoopback(c.Listen), pki.RequireLoopbackNATS(c.NATS))
}
