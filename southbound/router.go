// Package southbound brings one router to a wanted config. It touches only what
// a controller owns there, which is one BFD instance and the key chains with its
// prefix, and it sends only the difference.
//
// Other programs cannot use this package, since a wanted config has a type that is
// internal to this module. They reach routers through controller.Run.
package southbound

import (
	"context"
	"fmt"
	"strconv"
	"time"

	"github.com/pathpulse/pathpulse/internal/model/schema"
	"github.com/pathpulse/pathpulse/internal/pki"
	"github.com/pathpulse/pathpulse/internal/rpc/gnmiclient"
	"github.com/pathpulse/pathpulse/internal/rpc/probe"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

const (
	// stampTimeout is short, so that a router that is away is soon tried afresh.
	stampTimeout = 5 * time.Second
	// transferTimeout allows for the whole config of a large router.
	transferTimeout = 2 * time.Minute
)

// Router is a node's agent, reached over gNMI. It is not safe for concurrent use.
type Router struct {
	node string
	conn connection
	// election is nil without arbitration. claimed is the boot of the agent that knows of it.
	election Election
	claimed  string
	// name and port introduce this controller in its marks.
	name string
	port uint16

	// applied is our part of the config, as last read or written.
	applied *yangtree.Node
	// redacted says that applied was read, and so lacks its secrets.
	redacted bool
	// stamp is the agent's latest, and trusted says that applied goes with it.
	stamp   stamp
	trusted bool
}

// stamp changes whenever an agent's config may have.
type stamp struct {
	bootID   string
	revision uint64
}

// Dial prepares to reach a node's agent at HOST:PORT, and accepts only that
// agent's certificate, unless it is revoked. Without an identity there is no TLS,
// and only loopback addresses are allowed.
func Dial(node, addr string, id *pki.Identity) (*Router, error) {
	r := &Router{node: node, conn: connection{node: node, addr: addr, identity: id}}
	if err := r.conn.open(); err != nil {
		return nil, err
	}
	return r, nil
}

// Close ends the connection.
func (r *Router) Close() { r.conn.client.Close() }

// Probe has the agent ping or trace a path.
func (r *Router) Probe(ctx context.Context, request *probe.Request, emit func(probe.Event) error) error {
	return r.conn.call(func(c *gnmiclient.Client) error { return c.Probe(ctx, request, emit) })
}

// BootID returns the boot id that the agent had when it was last reached.
func (r *Router) BootID() string { return r.stamp.bootID }

// Refresh reads the config back, unless the agent's boot id and config revision
// show that it is as we left it.
func (r *Router) Refresh(ctx context.Context) error {
	// The stamp comes first, so that a commit during the read is noticed later.
	now, err := r.readStamp(ctx)
	if err == nil {
		err = r.claim(ctx, now.bootID)
	}
	if err != nil || r.trusted && now == r.stamp {
		return err
	}
	r.stamp, r.trusted = now, false

	ctx, cancel := context.WithTimeout(ctx, transferTimeout)
	defer cancel()
	applied := schema.Router().Empty()
	for _, path := range []yangtree.Path{instancePath(), chainsPath[:1]} {
		part, err := r.conn.get(ctx, path, yangtree.ConfigOnly)
		if err != nil {
			return fmt.Errorf("reading the config back: %w", err)
		}
		applied = yangtree.Merge(applied, part)
	}
	r.applied, r.redacted, r.trusted = applied, true, true
	return nil
}

func (r *Router) readStamp(ctx context.Context) (stamp, error) {
	ctx, cancel := context.WithTimeout(ctx, stampTimeout)
	defer cancel()
	root, err := r.conn.get(ctx, yangtree.Path{{Name: "agent"}}, yangtree.StateOnly)
	if err != nil {
		return stamp{}, err
	}
	agent := root.Child("agent")
	if name := agent.Child("name").Value(); name != r.node {
		return stamp{}, fmt.Errorf("the agent there is named %q, not %q; correct the node's agent address", name, r.node)
	}
	revision, _ := strconv.ParseUint(agent.Child("config-revision").Value(), 10, 64) // Absent is 0.
	return stamp{agent.Child("boot-id").Value(), revision}, nil
}

// Pending returns the paths at which the router differs from want, a root that
// holds only our part, as far as is known.
func (r *Router) Pending(want *yangtree.Node) []string {
	var paths []string
	for _, edit := range difference(r.applied, want) {
		paths = append(paths, edit.Path.String())
	}
	return paths
}

// Push sends the difference as one transaction. It follows a Refresh.
func (r *Router) Push(ctx context.Context, want *yangtree.Node) error {
	edits := fewestEdits(r.applied, want)
	if len(edits) == 0 {
		r.applied = want // Equal, but sharing its structure makes the next difference cheap.
		return nil
	}
	r.trusted = false
	push, cancel := context.WithTimeout(ctx, transferTimeout)
	defer cancel()
	if err := r.set(push, edits); err != nil {
		return err
	}

	// Keys that were replaced unseen may or may not have counted as a commit. If
	// the revision rose, it is not sure to have been our doing.
	expected := r.stamp
	if !r.redacted || !onlyReplacesKeys(edits) {
		expected.revision++
	}
	r.applied, r.redacted = want, false
	if now, err := r.readStamp(ctx); err == nil && now == expected {
		r.stamp, r.trusted = now, true
	}
	return nil
}
