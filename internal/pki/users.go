package pki

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"time"

	"golang.org/x/crypto/bcrypt"
	"golang.org/x/crypto/ssh"
)

const (
	usersFormat = 1
	// minPassword and maxPassword are in octets. The latter is bcrypt's.
	minPassword, maxPassword = 8, 72
)

// Users are those who may log in to a server with an SSH key or a password. The
// file is read at each use, so a change needs no restart.
type Users struct{ file string }

// unsavedUsers has, by file, the users that a Keeper could not write there. They hold in
// its place, so that a full disk keeps no removed user in.
var unsavedUsers sync.Map

// UsersOf returns the users of a state directory.
func UsersOf(stateDir string) Users { return Users{filepath.Join(stateDir, "users.json")} }

// User is an entry of Users.
type User struct {
	Name string `json:"name"`
	Role Role   `json:"role"`
	// Keys are lines as in authorized_keys, without options or comments.
	Keys         []string `json:"ssh-keys,omitempty"`
	PasswordHash string   `json:"password-hash,omitempty"`
	// Added is when the user was given this role and these credentials. The first release
	// did not record it, and Inherited then has when its file was last written.
	Added     time.Time `json:"added,omitzero"`
	Inherited time.Time `json:"inherited,omitzero"`
}

// supersedes orders two entries of one name, the same way on every controller. Of two
// inherited ones, that with fewer rights wins, since nothing says which was meant.
func (u User) supersedes(other User) bool {
	if order := u.Added.Compare(other.Added); order != 0 {
		return order > 0
	}
	if u.Role != other.Role {
		return u.Role == ReadOnly
	}
	return cmp.Or(u.Inherited.Compare(other.Inherited), cmp.Compare(u.PasswordHash, other.PasswordHash), slices.Compare(u.Keys, other.Keys)) > 0
}

func (u User) sameRights(other User) bool {
	return u.Role == other.Role && u.PasswordHash == other.PasswordHash && slices.Equal(u.Keys, other.Keys)
}

type usersFile struct {
	Format int    `json:"format"`
	Users  []User `json:"users"`
}

// Login is a user who has shown a key or a password.
type Login struct {
	Peer
	// credential is the key, or the password's hash.
	credential string
	added      time.Time
}

// NewUser makes a user from a file of public keys, a password, or both.
func NewUser(name string, role Role, publicKeys, password []byte) (User, error) {
	u := User{Name: name, Role: role}
	switch {
	case name == "":
		return u, errors.New("a user needs a name")
	case role != Admin && role != ReadOnly:
		return u, fmt.Errorf("role %q: a user is %s or %s", role, Admin, ReadOnly)
	case bytes.Contains(publicKeys, []byte("PRIVATE KEY")):
		return u, errors.New("that is a private key: give the public one, whose file ends in .pub")
	}
	for line := range strings.Lines(string(publicKeys)) {
		if line = strings.TrimSpace(line); line == "" || line[0] == '#' {
			continue
		}
		key, _, options, _, err := ssh.ParseAuthorizedKey([]byte(line))
		if err != nil || len(options) > 0 {
			return u, fmt.Errorf("key %d is not an OpenSSH public key without options", len(u.Keys)+1)
		}
		u.Keys = append(u.Keys, keyText(key))
	}
	switch {
	case password == nil && u.Keys == nil:
		return u, errors.New("a user needs an SSH key or a password")
	case password == nil:
		return u, nil
	case len(password) < minPassword || len(password) > maxPassword:
		return u, fmt.Errorf("a password must have %d to %d octets", minPassword, maxPassword)
	}
	hash, err := bcrypt.GenerateFromPassword(password, bcrypt.DefaultCost)
	u.PasswordHash = string(hash)
	return u, err
}

func keyText(key ssh.PublicKey) string {
	return strings.TrimSpace(string(ssh.MarshalAuthorizedKey(key)))
}

// List returns the users, in order of name.
func (us Users) List() ([]User, error) {
	if users, ok := unsavedUsers.Load(us.file); ok {
		return users.([]User), nil
	}
	return us.read()
}

func (us Users) read() ([]User, error) {
	var stored usersFile
	if _, err := readStored(us.file, usersFormat, &stored); err != nil {
		return nil, err
	}
	return stored.Users, nil
}

// Put adds a user, in place of any of that name.
func (us Users) Put(u User) error {
	return changeAccess(filepath.Dir(us.file), func(a *Access) error {
		old, replaces := a.Users[u.Name]
		u.Added = nowOrAfter(old.Added, a.Revoked[Peer{u.Name, anyLogin}], a.Revoked[Peer{u.Name, u.Role}])
		if replaces {
			// No restore may bring back the old credentials.
			a.Revoked.Add(Revocation{anyLogin, u.Name, u.Added.Add(-time.Nanosecond)})
		}
		a.Users[u.Name] = u
		return nil
	})
}

// Remove removes a user. If that cannot be written, the error is an UnsavedError.
func (us Users) Remove(name string) error {
	var removal *Revocation
	err := changeAccess(filepath.Dir(us.file), func(a *Access) error {
		u, found := a.Users[name]
		if !found {
			return fmt.Errorf("%s has no user %q", us.file, name)
		}
		removal = &Revocation{anyLogin, name, nowOrAfter(u.Added)}
		a.Revoked.Add(*removal)
		return nil
	})
	if err != nil && removal != nil {
		return UnsavedError{*removal, err}
	}
	return err
}
