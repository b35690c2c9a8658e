// Package northbound serves a YANG datastore over gNMI. Controllers and agents both
// use it, so they behave alike. The packages beneath it serve NETCONF and the web page.
//
// Other programs cannot use this package, since a Config needs types that are internal
// to this module. They get the server from agent.Run or controller.Run.
package northbound

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"log/slog"

	"github.com/openconfig/gnmi/proto/gnmi"

	"github.com/pathpulse/pathpulse/internal/model/openconfig"
	"github.com/pathpulse/pathpulse/internal/pki"
	"github.com/pathpulse/pathpulse/internal/rpc/arbiter"
	"github.com/pathpulse/pathpulse/internal/rpc/budget"
	"github.com/pathpulse/pathpulse/internal/rpc/probe"
	"github.com/pathpulse/pathpulse/internal/yangdata/datastore"
)

// Config says what a server serves, and to whom.
type Config struct {
	Store *datastore.Store
	// OpenConfig, if set, is served over gNMI under the origin "openconfig".
	OpenConfig *openconfig.View
	// Targets, if set, returns the routers that a request's target may select, by name,
	// and a channel that is closed when they next change. The map is not changed afterwards.
	// A router's client compares equal for as long as it leads to the same place. Without
	// Targets, a target is only echoed.
	Targets func() (routers map[string]gnmi.GNMIClient, changed <-chan struct{})
	// Arbiter, if set, judges the Sets that ask for master arbitration.
	Arbiter *arbiter.Arbiter
	// Probe, if set, runs pings and traces for those who may write.
	Probe probe.Runner
	// TLS must demand and verify client certificates. Without it the server is
	// insecure: anyone may read and write, and it listens only on loopback.
	TLS *tls.Config
	// Identity is the one that TLS comes from. With it, a revocation also stops
	// the clients that are connected already.
	Identity *pki.Identity
	// RenewElsewhere, if set, renews a client's certificate whose authority's key is not here.
	RenewElsewhere func(context.Context, *x509.Certificate) (*x509.Certificate, error)
	// Passwords, if set, lets these users call with a password in place of a certificate.
	Passwords *pki.Users
	// Writers are the roles that may change the config. Every role but that of
	// an agent may read.
	Writers []pki.Role
	// Budget is shared with the process's other servers. If nil, the server has its own.
	Budget *budget.Budget
	// Log may be nil.
	Log *slog.Logger
}
