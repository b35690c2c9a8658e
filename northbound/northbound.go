// Package northbound serves a YANG datastore to management clients. Controllers
// and agents both use it, so they behave alike.
package northbound

import (
	"context"
	"crypto/tls"
	"log/slog"

	"github.com/pathpulse/pathpulse/internal/arbiter"
	"github.com/pathpulse/pathpulse/internal/datastore"
	"github.com/pathpulse/pathpulse/internal/openconfig"
	"github.com/pathpulse/pathpulse/internal/pki"
	"github.com/pathpulse/pathpulse/internal/probe"
	"github.com/pathpulse/pathpulse/internal/yangtree"
)

// Datastore is what a server needs of the data that it serves.
type Datastore interface {
	Schema() *yangtree.Schema
	// Read returns a root with at least what is under the path, and no secrets.
	Read(ctx context.Context, path yangtree.Path, content yangtree.Content) (*yangtree.Node, error)
	// Edit makes all of the edits, or none, in the name of a user.
	Edit(ctx context.Context, user string, edits []yangtree.Edit) error
	// Watch follows the changes that overlap any of the paths.
	Watch(paths ...yangtree.Path) *datastore.Watch
}

// Config says what a server serves, and to whom.
type Config struct {
	Store Datastore
	// OpenConfig, if set, is served over gNMI under the origin "openconfig".
	OpenConfig *openconfig.View
	// Targets, if set, are the routers that a gNMI target selects. Without it a
	// target is only echoed.
	Targets Targets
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
	// Passwords, if set, lets these users call with a password in place of a certificate.
	Passwords *pki.Users
	// Writers are the roles that may change the config. Every role but that of
	// an agent may read.
	Writers []pki.Role
	// Log may be nil.
	Log *slog.Logger
}
