package pki

import (
	"errors"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/time/rate"
)

// Identity is a certificate with its key, the authorities that it trusts, and
// what they have revoked. It is safe for concurrent use.
type Identity struct {
	dir string
	// stateDir, if not empty, takes what dir cannot, and may have an authority.
	stateDir    string
	holder      Peer
	credentials atomic.Pointer[credentials]
	revoked     revocations
	holders     holders
	// reloading is held from reading the files to putting them in force.
	reloading  sync.Mutex
	renewer    renewer
	successors successors
	// renewalFault is why the server could not renew its own certificate, or that of admin/.
	renewalFault atomic.Pointer[error]

	log      atomic.Pointer[slog.Logger] // nil until Watch
	refusals rate.Sometimes
}

// Load reads the identity in dir: the files ca.crt, tls.crt and tls.key.
func Load(dir string) (*Identity, error) { return LoadWithState(dir, "") }

// LoadWithState is Load for a holder with a state directory, which has its renewed
// certificate if dir cannot be written.
func LoadWithState(dir, stateDir string) (*Identity, error) {
	id, err := load(dir, stateDir)
	if errors.Is(err, os.ErrNotExist) {
		return nil, fmt.Errorf("certificates in %s: %w; make them with `pathpulse enrol`", dir, err)
	}
	if err != nil {
		return nil, fmt.Errorf("certificates in %s: %w", dir, err)
	}
	return id, nil
}

func load(dir, stateDir string) (*Identity, error) {
	files, err := readFiles(dir, stateDir)
	if err != nil {
		return nil, err
	}
	c, err := files.parse()
	if err != nil {
		return nil, err
	}
	id := &Identity{dir: dir, stateDir: stateDir, holder: c.holder, refusals: rate.Sometimes{First: 10, Interval: time.Minute}}
	id.credentials.Store(c)
	id.revoked.current.Store(&listSet{replaced: make(chan struct{})})
	return id, nil
}

// Bootstrap loads the identity in stateDir/tls. On first start it makes that
// one, an authority in stateDir/ca, and an admin's identity in stateDir/admin.
func Bootstrap(stateDir string, role Role, name string, hosts ...string) (*Identity, error) {
	dir := OwnDir(stateDir)
	if absent(filepath.Join(dir, CertFile)) {
		authority, err := OpenAuthority(AuthorityDir(stateDir))
		if err != nil {
			return nil, err
		}
		if admin := AdminDir(stateDir); absent(filepath.Join(admin, CertFile)) {
			if err := authority.Issue(admin, Admin, "admin"); err != nil {
				return nil, err
			}
		}
		if err := authority.Issue(dir, role, name, hosts...); err != nil {
			return nil, err
		}
	}
	id, err := LoadWithState(dir, stateDir)
	if err == nil && id.Role() != role {
		return nil, fmt.Errorf("%s belongs to %s: give this %s a state directory of its own", stateDir, id.holder, role)
	}
	return id, err
}

// Name returns the holder's name.
func (id *Identity) Name() string { return id.holder.Name }

// Role returns the holder's role.
func (id *Identity) Role() Role { return id.holder.Role }
