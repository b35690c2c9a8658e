// Package commits is how the command line replaces a server's config, reads its
// history and rolls it back. gNMI has no words for those, and cannot do them to a
// config whose secrets are never read.
package commits

import (
	"encoding/json"
	"slices"
	"strings"
	"time"

	"github.com/pathpulse/pathpulse/internal/model/safeguard"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

// Options are those of a request that commits.
type Options struct {
	DryRun bool `json:"dry-run,omitempty"`
	// AllowRemoval lets it remove most of what is monitored.
	AllowRemoval bool `json:"allow-removal,omitempty"`
}

// ApplyRequest replaces the whole config. A secret that it leaves out is kept,
// and so are a controller's entries on a router.
type ApplyRequest struct {
	Config json.RawMessage `json:"config"`
	Options
}

// RollbackRequest commits the config of a revision again.
type RollbackRequest struct {
	Revision uint64 `json:"revision"`
	Options
}

// Outcome is what a request changed, or would change.
type Outcome struct {
	Changes []Change `json:"changes"`
	// KeptSecrets are the paths of those that the request left out.
	KeptSecrets []string `json:"kept-secrets,omitempty"`
	// MassRemoval is set if the request was allowed to be one, and is.
	MassRemoval *safeguard.Removal `json:"mass-removal,omitempty"`
	// Warnings are about the change, which was made all the same.
	Warnings []string `json:"warnings,omitempty"`
}

// HistoryRequest asks for one revision, or else for the latest Limit. Zero is no limit.
type HistoryRequest struct {
	Revision uint64 `json:"revision,omitempty"`
	Limit    int    `json:"limit,omitempty"`
}

// Commit is one item of the history.
type Commit struct {
	Revision   uint64    `json:"revision"`
	Time       time.Time `json:"time"`
	User       string    `json:"user"`
	RollbackTo uint64    `json:"rollback-to,omitempty"`
	Changes    []Change  `json:"changes"`
}

// Change is an entry or a value that was added, changed or removed. Only values
// are spelt out, and never a secret's.
type Change struct {
	Action string          `json:"action"`
	Path   string          `json:"path"`
	Old    json.RawMessage `json:"old,omitempty"`
	New    json.RawMessage `json:"new,omitempty"`
	Secret bool            `json:"secret,omitempty"`
}

// The actions.
const (
	added   = "added"
	changed = "changed"
	removed = "removed"
)

// Between compares two roots, in order of path.
func Between(before, after *yangtree.Node) []Change {
	changes := []Change{}
	for _, e := range yangtree.Diff(before, after) {
		old := before.At(e.Path)
		c := Change{Action: changed, Path: e.Path.String(), Old: valueOf(old), New: valueOf(e.Value), Secret: old.IsSecret() || e.Value.IsSecret()}
		switch {
		case old == nil:
			c.Action = added
		case e.Value == nil:
			c.Action = removed
		}
		changes = append(changes, c)
	}
	slices.SortStableFunc(changes, func(a, b Change) int { return strings.Compare(a.Path, b.Path) })
	return changes
}

func valueOf(n *yangtree.Node) json.RawMessage {
	if !n.IsSecret() && (n.IsLeaf() || n.Items() != nil) {
		return n.JSON(false)
	}
	return nil
}
