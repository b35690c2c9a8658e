package pki

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"

	"golang.org/x/crypto/bcrypt"
	"golang.org/x/crypto/ssh"

	"github.com/pathpulse/pathpulse/internal/atomicfile"
)

const (
	usersFormat = 1
	// minPassword and maxPassword are in octets. The latter is bcrypt's.
	minPassword, maxPassword = 8, 72
)

// Users are those who may log in to one server with an SSH key or a password. The
// file is read at each use, so a change needs no restart.
type Users struct{ file string }

// UsersOf returns the users of a state directory.
func UsersOf(stateDir string) Users { return Users{filepath.Join(stateDir, "users.json")} }

// User is an entry of Users.
type User struct {
	Name string `json:"name"`
	Role Role   `json:"role"`
	// Keys are lines as in authorized_keys, without options or comments.
	Keys         []string `json:"ssh-keys,omitempty"`
	PasswordHash string   `json:"password-hash,omitempty"`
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
	data, err := os.ReadFile(us.file)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	var stored usersFile
	// In a newer format, the other members need not fit.
	if err := json.Unmarshal(data, &stored); err != nil && stored.Format <= usersFormat {
		return nil, fmt.Errorf("%s is damaged: %w", us.file, err)
	}
	if stored.Format != usersFormat {
		return nil, fmt.Errorf("%s has format %d, and this pathpulse reads format %d", us.file, stored.Format, usersFormat)
	}
	return stored.Users, nil
}

// Put adds a user, in place of any of that name.
func (us Users) Put(u User) error {
	_, err := us.replace(u.Name, u)
	return err
}

// Remove removes a user.
func (us Users) Remove(name string) error {
	found, err := us.replace(name)
	if err == nil && !found {
		return fmt.Errorf("%s has no user %q", us.file, name)
	}
	return err
}

func (us Users) replace(name string, with ...User) (found bool, err error) {
	dir, err := os.Open(filepath.Dir(us.file))
	if err != nil {
		return false, fmt.Errorf("state directory: %w", err)
	}
	dir.Close()
	lock, err := os.OpenFile(us.file+".lock", os.O_CREATE|os.O_RDWR, 0o600)
	if err != nil {
		return false, err
	}
	defer lock.Close()
	if err := syscall.Flock(int(lock.Fd()), syscall.LOCK_EX); err != nil {
		return false, err
	}
	users, err := us.List()
	if err != nil {
		return false, err
	}
	others := slices.DeleteFunc(slices.Clone(users), func(u User) bool { return u.Name == name })
	found, users = len(others) < len(users), slices.Concat(others, with)
	slices.SortFunc(users, func(a, b User) int { return strings.Compare(a.Name, b.Name) })
	data, err := json.MarshalIndent(usersFile{usersFormat, users}, "", "  ")
	if err != nil {
		return false, err
	}
	return found, atomicfile.Write(us.file, append(data, '\n'), 0o600)
}
