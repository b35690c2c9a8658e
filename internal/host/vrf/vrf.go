// Package vrf puts a program's TCP listeners, connections and DNS lookups into a
// Linux VRF. The VRF is known by its name, so it may be made late, or made again.
package vrf

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"strings"
	"sync"
	"unicode"
)

// defaultName is what iproute2 and FRR call the absence of a VRF. Linux lets no
// interface have this name.
const defaultName = "default"

// VRF opens sockets in one VRF. A nil one opens ordinary sockets.
type VRF struct {
	name string
	log  *slog.Logger

	mu sync.Mutex
	// reported is the fault that was last logged, or empty once it has ended.
	reported string
}

// CheckName refuses a name that no interface of Linux can have. An empty one passes.
func CheckName(name string) error {
	const longest = 15
	if len(name) > longest || strings.ContainsAny(name, "/:\x00") || strings.ContainsFunc(name, unicode.IsSpace) {
		return fmt.Errorf("management VRF %q: a name has at most %d bytes, and no space, slash or colon; `ip vrf show` lists the VRFs", name, longest)
	}
	return nil
}

// Management returns the VRF of a name. Without a name it is the one that
// `ip vrf exec` started this process in, or else nil. The log may be nil.
func Management(name string, log *slog.Logger) *VRF {
	if name == "" || name == defaultName {
		name = Inherited()
	}
	if name == "" {
		return nil
	}
	return &VRF{name: name, log: cmp.Or(log, slog.New(slog.DiscardHandler))}
}

// Name returns the name of the VRF's interface.
func (v *VRF) Name() string { return v.name }

// UnusableError says why a VRF carries nothing at present.
type UnusableError struct {
	Cause, Remedy string
}

func (e *UnusableError) Error() string { return e.Cause + ": " + e.Remedy }

// Check returns why the VRF cannot be used, which is an *UnusableError if the
// kernel could be asked.
func (v *VRF) Check() error {
	_, err := v.find()
	return err
}

// watch is find, and logs each fault once, and its end.
func (v *VRF) watch() (index int, err error) {
	v.mu.Lock()
	defer v.mu.Unlock()
	index, err = v.find()
	switch {
	case err != nil && err.Error() != v.reported:
		v.reported = err.Error()
		v.log.Warn("management waits for its VRF; sessions go on", "error", err)
	case err == nil && v.reported != "":
		v.reported = ""
		v.log.Info("the management VRF is ready", "vrf", v.name)
	}
	return index, err
}

// IsUnusable reports whether an error comes of a VRF that is missing, down or no VRF.
func IsUnusable(err error) bool {
	_, is := errors.AsType[*UnusableError](err)
	return is
}
