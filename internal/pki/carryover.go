package pki

import (
	"bytes"
	"crypto/x509"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"slices"

	"github.com/pathpulse/pathpulse/internal/host/atomicfile"
)

// listReader returns an identity without a key, which only judges and holds the authority's lists.
func (a *Authority) listReader() *Identity {
	certs := []*x509.Certificate{a.pair.Leaf}
	id := new(Identity)
	id.credentials.Store(&credentials{chain: certs, authorities: certs, roots: poolOf(certs)})
	id.revoked.current.Store(&listSet{replaced: make(chan struct{})})
	return id
}

func (a *Authority) homeLists(home string) string {
	return homeLists(home, a.pair.Leaf.RawSubject, a.pair.Leaf.SubjectKeyId)
}

// RememberRevocations copies what a state directory has revoked to the operator's home, where
// RecoverRevocations finds it once that directory is lost. It needs the authority to sign them.
func RememberRevocations(stateDir, home string) error {
	authority, err := authorityIn(stateDir)
	if authority == nil {
		return err
	}
	unlock, err := lockAccess(stateDir)
	if err != nil {
		return err
	}
	defer unlock()
	a := NewAccess()
	if err := errors.Join(a.readUsers(stateDir), a.load(stateDir)); err != nil {
		return err
	}
	kept, err := readBundle(keptLists(stateDir))
	if err != nil {
		return err
	}
	lists, err := authority.publish(a, kept.crls)
	if len(lists) == 0 {
		return err
	}
	reader, file := authority.listReader(), authority.homeLists(home)
	if err := reader.takeLists(file); err != nil {
		return err
	}
	_ = reader.AcceptLists(lists) // The home may have newer ones.
	if err := os.MkdirAll(filepath.Dir(file), 0o700); err != nil {
		return err
	}
	return atomicfile.Write(file, reader.Lists(), 0o644)
}

// ForgetAuthority removes from a home the lists of an authority that is about to be deleted.
func ForgetAuthority(authorityDir, home string) error {
	authority, err := LoadAuthority(authorityDir)
	if err != nil {
		return nil //nolint:nilerr // One that was never finished has signed no list.
	}
	file := authority.homeLists(home)
	if err := os.Remove(file); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	_ = os.Remove(filepath.Dir(file)) // It stays if it has another authority's lists.
	return nil
}

// RecoverRevocations gives a restored state directory the revocations in the operator's home,
// and those of the directory that it replaces. Either may be empty.
func RecoverRevocations(stateDir, home, oldStateDir string) error {
	var files []string
	if home != "" {
		entries, _ := os.ReadDir(filepath.Join(home, homeListsDir)) // Under sudo -u the home may be another's.
		for _, entry := range entries {
			if filepath.Ext(entry.Name()) == ".crl" {
				files = append(files, filepath.Join(home, homeListsDir, entry.Name()))
			}
		}
	}
	if oldStateDir != "" {
		files = append(files, keptLists(oldStateDir), filepath.Join(AuthorityDir(oldStateDir), listFile))
		if err := recoverNames(stateDir, oldStateDir); err != nil {
			return err
		}
	}
	if err := recoverLists(stateDir, files); err != nil {
		return err
	}
	if len(files) == 0 {
		return nil
	}
	return changeAccess(stateDir, func(*Access) error { return nil }) // That drops the users whom the lists remove.
}

func recoverNames(stateDir, oldStateDir string) error {
	old := NewAccess()
	if _, err := old.readRevoked(oldStateDir); err != nil {
		return err
	}
	return changeAccess(stateDir, func(a *Access) error {
		a.Revoked.addAll(old.Revoked)
		return nil
	})
}

// recoverLists keeps those lists in the files that the directory's own authorities vouch for.
func recoverLists(stateDir string, files []string) error {
	reader, err := listReaderOf(stateDir)
	if reader == nil {
		return err
	}
	if err := reader.takeListsOf(stateDir); err != nil {
		return err
	}
	before := reader.Lists()
	for _, file := range files {
		if err := reader.takeLists(file); err != nil {
			return err
		}
	}
	if bytes.Equal(before, reader.Lists()) {
		return nil
	}
	// What is kept may have lists of authorities that only the controller's --tls-dir trusts.
	kept, err := os.ReadFile(keptLists(stateDir))
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return atomicfile.Write(keptLists(stateDir), slices.Concat(kept, reader.Lists()), 0o644)
}

// listReaderOf returns nil for a state directory that has no certificate to judge lists by.
func listReaderOf(stateDir string) (*Identity, error) {
	authority, err := authorityIn(stateDir)
	if authority != nil {
		return authority.listReader(), nil
	}
	if err != nil || absent(OwnDir(stateDir)) {
		return nil, err
	}
	return Load(OwnDir(stateDir))
}
