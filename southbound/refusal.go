package southbound

import (
	"errors"
	"slices"
	"strings"

	"github.com/pathpulse/pathpulse/internal/yangdata/xmltree"
)

// Refusal is the error of a foreign router that was reached and said no. Each further try
// costs it a login, and perhaps a lock of its whole config.
type Refusal struct {
	Err error
	// Busy says that someone else's work is in the way, which ends by itself. Any other
	// refusal lasts until the router or the intent is changed.
	Busy bool
}

func (r *Refusal) Error() string { return r.Err.Error() }

func (r *Refusal) Unwrap() error { return r.Err }

// busyTags are the error tags of RFC 6241 Appendix A that say "not now".
var busyTags = []string{"in-use", "lock-denied", "resource-denied"}

// refusalOf leaves out error-info, which may quote a key.
func refusalOf(operation string, rpcError *xmltree.Element) *Refusal {
	tag := rpcError.Child("error-tag").Value()
	parts := []string{"the router refuses " + operation, tag, rpcError.Child("error-message").Value(), rpcError.Child("error-path").Value()}
	parts = slices.DeleteFunc(parts, func(part string) bool { return part == "" })
	return &Refusal{Err: errors.New(strings.Join(parts, ": ")), Busy: slices.Contains(busyTags, tag)}
}

func isRefusal(err error) bool {
	_, refused := errors.AsType[*Refusal](err)
	return refused
}
