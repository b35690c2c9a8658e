package pki

import (
	"crypto/x509"
	"errors"
	"io/fs"
	"log/slog"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"time"
)

// recheckEvery bounds how long a change goes unnoticed that leaves no trace in a file's
// times, such as the expiry of the certificate that signed the revoked names.
const recheckEvery = time.Minute

// Keeper holds a controller's Access together. It merges what the state directory has, what
// the identity has learnt and what the cluster sends, and puts the result in force in each.
// It is not safe for concurrent use.
type Keeper struct {
	dir string
	id  *Identity // nil without TLS
	log *slog.Logger

	access  Access
	version int

	// These say whether anything has changed since the last merge.
	merged time.Time
	files  []fs.FileInfo
	lists  *listSet
	// trouble is what the last merge failed with.
	trouble error

	// met has the signatures of the certificates that peers have shown.
	met       sync.Map
	mu        sync.Mutex
	witnessed []Issued
}

// NewKeeper refuses a state directory whose revocations are damaged or newer. It writes nothing.
func NewKeeper(stateDir string, id *Identity, log *slog.Logger) (*Keeper, error) {
	k := &Keeper{dir: stateDir, id: id, log: log, access: NewAccess()}
	if _, err := k.access.readRevoked(stateDir); err != nil {
		return nil, err
	}
	if id == nil {
		return k, nil
	}
	id.revoked.witness.Store(new(k.witness))
	if id.revoked.current.Load().names.covers(k.access.Revoked) {
		return k, nil
	}
	if err := id.revokeNames(k.access.Revoked); err != nil {
		log.Warn("trouble with a revocation list", "error", err)
	}
	return k, nil
}

// witness learns of certificates that the authority's record lacks, as it does after a restore.
func (k *Keeper) witness(cert *x509.Certificate) {
	if _, known := k.met.Load(string(cert.Signature)); known {
		return
	}
	c, err := issuedOf(cert)
	if err != nil || !slices.ContainsFunc(k.id.credentials.Load().signers(), func(s *x509.Certificate) bool { return cert.CheckSignatureFrom(s) == nil }) {
		return
	}
	k.met.Store(string(cert.Signature), true)
	k.mu.Lock()
	defer k.mu.Unlock()
	k.witnessed = append(k.witnessed, c)
}

// Access returns the result of the last merge, which the caller must not change, and a number
// that rises when that or the identity's lists may have changed.
func (k *Keeper) Access() (a Access, version int) { return k.access, k.version }

// Merge takes in news, which may be empty. It is cheap if nothing has changed. What it cannot
// read or write it returns as an error, and tries again next time; the rest is in force.
func (k *Keeper) Merge(news Access) error {
	k.mu.Lock()
	for _, c := range k.witnessed {
		if _, known := k.access.Issued[c.IssuedID]; !known {
			news.Issued[c.IssuedID] = c
		}
	}
	k.witnessed = nil
	k.mu.Unlock()

	patience := recheckEvery
	if k.trouble != nil {
		patience = pollInterval
	}
	files := k.statFiles()
	if len(news.Users)+len(news.Revoked)+len(news.Issued) == 0 && k.lists == k.currentLists() &&
		slices.EqualFunc(files, k.files, unchanged) && time.Since(k.merged) < patience {
		return k.trouble
	}
	// Our own writes count as changes too. That costs one more merge, and misses none.
	k.merged, k.files, k.lists = time.Now(), files, k.currentLists()
	k.version++
	k.trouble = k.merge(news)
	return k.trouble
}

func (k *Keeper) currentLists() *listSet {
	if k.id == nil {
		return nil
	}
	return k.id.revoked.current.Load()
}

func (k *Keeper) statFiles() []fs.FileInfo {
	authority := AuthorityDir(k.dir)
	var files []fs.FileInfo
	for _, name := range []string{UsersOf(k.dir).file, filepath.Join(k.dir, AccessFile), filepath.Join(authority, listFile), filepath.Join(authority, issuedDir)} {
		info, _ := os.Stat(name) // Reading it will say what is wrong.
		files = append(files, info)
	}
	if k.id != nil {
		info, _ := os.Stat(filepath.Join(k.id.dir, issuedDir))
		files = append(files, info)
	}
	return files
}

func unchanged(a, b fs.FileInfo) bool {
	if a == nil || b == nil {
		return a == nil && b == nil
	}
	return os.SameFile(a, b) && a.ModTime().Equal(b.ModTime()) && a.Size() == b.Size()
}

func (k *Keeper) merge(news Access) error {
	unlock, lockErr := lockAccess(k.dir)
	if lockErr == nil {
		defer unlock()
	}
	a := k.access
	usersErr := a.readUsers(k.dir)
	loadErr := a.load(k.dir)
	if k.lists != nil {
		a.Revoked.addAll(k.lists.names)
	}
	before := a.userList()
	for _, c := range a.merge(news) {
		k.LogConflict(c)
	}
	if k.id != nil {
		// An authority that is elsewhere can have its certificates put beside our own.
		loadErr = errors.Join(loadErr, a.readIssued(k.id.dir))
		k.id.holders.setIssued(slices.Collect(maps.Values(a.Issued)))
	}
	signErr := k.enforce()
	a.dropRevokedUsers()
	k.logUsers(before)

	// A file that could not be read is left as it is.
	if usersErr == nil {
		if usersErr = a.writeUsers(k.dir); usersErr != nil {
			unsavedUsers.Store(UsersOf(k.dir).file, a.userList())
		} else {
			unsavedUsers.Delete(UsersOf(k.dir).file)
		}
	}
	if _, err := NewAccess().readRevoked(k.dir); err == nil {
		loadErr = errors.Join(loadErr, a.writeRevoked(k.dir))
	}
	return errors.Join(lockErr, usersErr, loadErr, signErr)
}

// enforce gives the revocations to the identity, signed by the authority if that is here.
func (k *Keeper) enforce() error {
	if k.id == nil {
		return nil
	}
	authority, err := authorityIn(k.dir)
	if authority != nil {
		var crls []*x509.RevocationList
		for _, l := range k.currentLists().lists {
			crls = append(crls, l.RevocationList)
		}
		var data []byte
		if data, err = authority.publish(k.access, crls); len(data) > 0 {
			_ = k.id.AcceptLists(data) // The identity's watcher reports what is wrong with that file.
		}
	}
	return errors.Join(err, k.id.revokeNames(k.access.Revoked))
}

// LogConflict tells the operator which of two entries holds.
func (k *Keeper) LogConflict(c UserConflict) {
	why := "its users.json was written last"
	if c.Kept.Role != c.Dropped.Role {
		why = "it has fewer rights"
	}
	k.log.Warn("two controllers had different entries for one user; keeping one, which `pathpulse user add` replaces",
		"user", c.Kept.Name, "kept-role", c.Kept.Role, "dropped-role", c.Dropped.Role, "because", why)
}

func (k *Keeper) logUsers(before []User) {
	had := map[string]bool{}
	for _, u := range before {
		had[u.Name] = true
		if _, still := k.access.Users[u.Name]; !still {
			k.log.Info("a user has been removed", "user", u.Name)
		}
	}
	for _, u := range k.access.userList() {
		switch {
		case had[u.Name]:
		case u.Added.IsZero():
			k.log.Warn("a user that only another controller had may now log in here too", "user", u.Name, "role", u.Role)
		default:
			k.log.Info("a user has been added", "user", u.Name, "role", u.Role)
		}
	}
}

// Close ends the keeper's effect on the identity and on logins.
func (k *Keeper) Close() {
	if k.id != nil {
		k.id.revoked.witness.Store(nil)
	}
	unsavedUsers.Delete(UsersOf(k.dir).file)
}
