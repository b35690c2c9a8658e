package southbound

import (
	"bytes"
	"context"
	"strings"
	"time"

	"golang.org/x/crypto/ssh"

	"github.com/pathpulse/pathpulse/internal/yangdata/xmltree"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

// readTimeout is how long a foreign router may take to answer a read.
const readTimeout = 30 * time.Second

// Foreign is a router that takes RFC 9314 config over NETCONF. It is given the
// config that an agent would get, of which it uses the key chains, and the prefix,
// timers and authentication of each LSP's end. It is not safe for concurrent use.
type Foreign struct {
	addr    string
	hostKey string
	config  *ssh.ClientConfig
	session *session // nil until it is needed, and after an error

	// applied is our part of the config, as last read or written.
	applied     entries
	hasInstance bool
	// written is what we last wrote. Only it tells which secrets the router has.
	written entries
}

// DialForeign prepares to reach a router's NETCONF server at HOST:PORT.
func DialForeign(addr string, login Login) (*Foreign, error) {
	config, err := login.sshConfig()
	if err != nil {
		return nil, err
	}
	return &Foreign{addr: addr, hostKey: strings.Fields(login.HostKey)[1], config: config}, nil
}

// Close ends the session. A later call opens another.
func (f *Foreign) Close() {
	if f.session != nil {
		f.session.Close()
		f.session = nil
	}
}

// BootID returns the host key, which tells whether two addresses lead to one
// router. NETCONF has no boot id.
func (f *Foreign) BootID() string { return f.hostKey }

// use runs requests in the session, and drops it if they fail.
func (f *Foreign) use(ctx context.Context, limit time.Duration, requests func(context.Context, *session) error) (err error) {
	if f.session == nil {
		if f.session, err = openSession(ctx, f.addr, f.config); err != nil {
			return err
		}
	}
	ctx, cancel := context.WithTimeout(ctx, limit)
	defer cancel()
	if err = requests(ctx, f.session); err != nil {
		f.Close()
	}
	return err
}

// Refresh reads our part of the running config.
func (f *Foreign) Refresh(ctx context.Context) error {
	read := func(ctx context.Context, s *session) error {
		data, err := s.call(ctx, "get-config", xmltree.New("source", xmltree.New("running")), configFilter(s.modules))
		if err == nil {
			f.applied, f.hasInstance = ourEntries(data), ourInstance(data) != nil
		}
		return err
	}
	// The router may have closed a session that was idle, which is no fault.
	if f.session != nil && f.use(ctx, readTimeout, read) == nil {
		return nil
	}
	return f.use(ctx, readTimeout, read)
}

// Pending returns the paths at which the router differs from want, as far as is known.
func (f *Foreign) Pending(want *yangtree.Node) []string {
	var paths []string
	for _, c := range f.changes(standardEntries(want)) {
		paths = append(paths, c.path().String())
	}
	return paths
}

// Push sends the difference as one edit. It follows a Refresh.
func (f *Foreign) Push(ctx context.Context, want *yangtree.Node) error {
	wanted := standardEntries(want)
	changes := f.changes(wanted)
	if len(changes) == 0 {
		return nil
	}
	err := f.use(ctx, transferTimeout, func(ctx context.Context, s *session) error {
		// This ends the session too, so the next try learns of an upgrade.
		if err := s.modules.check(changes); err != nil {
			return err
		}
		return s.edit(ctx, configOf(changes))
	})
	if err != nil {
		for _, c := range changes {
			delete(f.written, c.entryID) // It may or may not have been made.
		}
		return err
	}
	f.applied, f.written, f.hasInstance = wanted, wanted, wanted.needInstance()
	return nil
}

func (all entries) needInstance() bool {
	for id := range all {
		if id.kind != chainEntry {
			return true
		}
	}
	return false
}

func (f *Foreign) changes(wanted entries) []change {
	var changes []change
	for _, id := range wanted.sortedIDs() {
		if !f.holds(id, wanted[id]) {
			changes = append(changes, change{id, wanted[id]})
		}
	}
	keepInstance := wanted.needInstance()
	for _, id := range f.applied.sortedIDs() {
		if wanted[id] == nil && (keepInstance || id.kind == chainEntry) {
			changes = append(changes, change{entryID: id})
		}
	}
	if f.hasInstance && !keepInstance {
		changes = append(changes, change{entryID: wholeInstance})
	}
	return changes
}

func (f *Foreign) holds(id entryID, wanted *xmltree.Element) bool {
	if id.kind == chainEntry && (f.written[id] == nil || !bytes.Equal(f.written[id].Bytes(), wanted.Bytes())) {
		return false
	}
	return meaning(f.applied[id]) == meaning(wanted)
}
