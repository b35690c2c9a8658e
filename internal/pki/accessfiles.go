package pki

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/pathpulse/pathpulse/internal/host/atomicfile"
)

const (
	// AccessFile is where a state directory has all of its Access but the users.
	AccessFile   = "access.json"
	accessFormat = 1
)

type accessFile struct {
	Format  int          `json:"format"`
	Revoked RevokedNames `json:"revoked"`
	Issued  []Issued     `json:"certificates"`
}

// CheckAccess refuses a state directory whose users or revocations are damaged or newer.
func CheckAccess(stateDir string) error {
	a := NewAccess()
	_, err := a.readRevoked(stateDir)
	return errors.Join(err, a.readUsers(stateDir))
}

func (a Access) readRevoked(stateDir string) (found bool, err error) {
	var stored accessFile
	if found, err := readStored(filepath.Join(stateDir, AccessFile), accessFormat, &stored); !found || err != nil {
		return found, err
	}
	a.Revoked.addAll(stored.Revoked)
	for _, c := range stored.Issued {
		a.Issued[c.IssuedID] = c
	}
	return true, nil
}

func (a Access) readUsers(stateDir string) error {
	us := UsersOf(stateDir)
	users, err := us.read()
	if err != nil || len(users) == 0 {
		return err
	}
	info, err := os.Stat(us.file)
	if err != nil {
		return err
	}
	for _, u := range users {
		if u.Added.IsZero() && u.Inherited.IsZero() {
			u.Inherited = info.ModTime().UTC()
		}
		a.AddUser(u)
	}
	return nil
}

func (a Access) writeRevoked(stateDir string) error {
	issued := slices.SortedFunc(maps.Values(a.Issued), func(c, d Issued) int {
		return cmp.Or(cmp.Compare(c.Name, d.Name), cmp.Compare(c.Authority, d.Authority), cmp.Compare(c.Serial, d.Serial))
	})
	return writeJSON(filepath.Join(stateDir, AccessFile), accessFile{accessFormat, a.Revoked, issued})
}

func (a Access) writeUsers(stateDir string) error {
	file := UsersOf(stateDir).file
	if len(a.Users) == 0 && absent(file) {
		return nil
	}
	return writeJSON(file, usersFile{usersFormat, a.userList()})
}

// writeJSON leaves a file alone that has that content already.
func writeJSON(file string, value any) error {
	data, err := json.MarshalIndent(value, "", "  ")
	if err != nil {
		return err
	}
	data = append(data, '\n')
	if old, err := os.ReadFile(file); err == nil && bytes.Equal(old, data) {
		return nil
	}
	return atomicfile.Fill(file, 0o600, func(f *os.File) error {
		_, err := f.Write(data)
		return errors.Join(err, giveToOwner(f))
	})
}

// giveToOwner lets a server read the files that root has written in its directory.
func giveToOwner(f *os.File) error {
	var dir unix.Stat_t
	if err := unix.Stat(filepath.Dir(f.Name()), &dir); err != nil || os.Geteuid() != 0 || dir.Uid == 0 {
		return err
	}
	return f.Chown(int(dir.Uid), int(dir.Gid))
}

// lockAccess keeps two changes from each writing files without the other's entry. It locks
// the directory itself, which takes no room on the disk.
func lockAccess(stateDir string) (unlock func(), err error) {
	dir, err := os.Open(stateDir)
	if err != nil {
		return nil, fmt.Errorf("state directory: %w", err)
	}
	if err := unix.Flock(int(dir.Fd()), unix.LOCK_EX); err != nil {
		dir.Close()
		return nil, fmt.Errorf("locking %s: %w", stateDir, err)
	}
	return func() { dir.Close() }, nil
}

// changeAccess changes the users or revocations of a state directory. If change fails,
// nothing is written.
func changeAccess(stateDir string, change func(*Access) error) error {
	unlock, err := lockAccess(stateDir)
	if err != nil {
		return err
	}
	defer unlock()
	a := NewAccess()
	if err := a.readUsers(stateDir); err != nil {
		return err
	}
	if err := a.load(stateDir); err != nil {
		return err
	}
	if err := change(&a); err != nil {
		return err
	}
	a.dropRevokedUsers()
	if err := a.writeUsers(stateDir); err != nil {
		return err
	}
	return a.writeRevoked(stateDir)
}

// load adds the revocations and certificates from everywhere that a state directory has
// them. The users must have been read.
func (a Access) load(stateDir string) error {
	found, err := a.readRevoked(stateDir)
	if err != nil {
		return err
	}
	kept, err := readBundle(keptLists(stateDir))
	if err != nil {
		return err
	}
	for _, n := range kept.notices {
		a.Revoked.addAll(n.names)
	}
	if err := a.readIssued(AuthorityDir(stateDir)); err != nil {
		return err
	}
	if !found {
		return a.inheritRemovals(stateDir)
	}
	return nil
}

// readIssued adds the certificates that an authority has recorded, if there is one.
func (a Access) readIssued(authorityDir string) error {
	dir := filepath.Join(authorityDir, issuedDir)
	entries, err := os.ReadDir(dir)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	known := map[string]bool{}
	for id := range a.Issued {
		known[id.Serial+".crt"] = true
	}
	for _, entry := range entries {
		file := filepath.Join(dir, entry.Name())
		if filepath.Ext(file) != ".crt" || known[entry.Name()] {
			continue
		}
		data, err := os.ReadFile(file)
		if err != nil {
			return err
		}
		certs, err := parseCertificates(data)
		if err != nil {
			return fmt.Errorf("%s: %w", file, err)
		}
		if c, err := issuedOf(certs[0]); err == nil {
			a.Issued[c.IssuedID] = c
		}
	}
	return nil
}

// inheritRemovals migrates a directory of the first release. Its `revoke` removed the user of
// that name from this server alone, and the entries on the others must not bring them back.
func (a Access) inheritRemovals(stateDir string) error {
	published, err := readBundle(filepath.Join(AuthorityDir(stateDir), listFile))
	if err != nil {
		return err
	}
	for _, crl := range published.crls {
		for _, entry := range crl.RevokedCertificateEntries {
			c, known := a.Issued[IssuedID{authorityID(crl.RawIssuer), fmt.Sprintf("%X", entry.SerialNumber)}]
			if _, addedAgain := a.Users[c.Name]; known && !c.Role.serves() && !addedAgain {
				a.Revoked.Add(Revocation{anyLogin, c.Name, entry.RevocationTime})
			}
		}
	}
	return nil
}
