package pki

import (
	"context"
	"fmt"
	"slices"
	"time"

	"golang.org/x/crypto/bcrypt"
	"golang.org/x/crypto/ssh"
)

// ByKey logs a user in by a public key. Proof that they hold it is for the caller.
func (us Users) ByKey(name string, key ssh.PublicKey) (Login, error) {
	u, err := us.find(name)
	if err == nil && !slices.Contains(u.Keys, keyText(key)) {
		err = fmt.Errorf("user %.80q has no key %s", name, ssh.FingerprintSHA256(key))
	}
	if err != nil {
		return Login{}, err
	}
	return Login{Peer{u.Name, u.Role}, keyText(key), u.Added}, nil
}

// ByPassword logs a user in by a password.
func (us Users) ByPassword(ctx context.Context, name string, password []byte) (Login, error) {
	u, err := us.find(name)
	if err != nil {
		return Login{}, err
	}
	right, err := checks.check(ctx, name, u.PasswordHash, password, func() bool {
		if u.PasswordHash == "" || len(password) > maxPassword {
			_, _ = bcrypt.GenerateFromPassword(nil, bcrypt.DefaultCost) // As slow as for a user who exists.
			return false
		}
		return bcrypt.CompareHashAndPassword([]byte(u.PasswordHash), password) == nil
	})
	if err != nil {
		return Login{}, err
	}
	if right {
		return Login{Peer{u.Name, u.Role}, u.PasswordHash, u.Added}, nil
	}
	return Login{}, fmt.Errorf("user %.80q does not have that password", name)
}

// Check fails for a login whose key, password or role the user no longer has.
func (us Users) Check(l Login) error {
	u, err := us.find(l.Name)
	if err == nil && (u.Role != l.Role || u.PasswordHash != l.credential && !slices.Contains(u.Keys, l.credential)) {
		return fmt.Errorf("user %q has been removed or changed since logging in", l.Name)
	}
	return err
}

// Await checks a login at an interval, and returns when that fails or ctx ends.
func (us Users) Await(ctx context.Context, l Login, interval time.Duration) error {
	for {
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-time.After(interval):
		}
		if err := us.Check(l); err != nil {
			return err
		}
	}
}

// find returns a user with no credentials for a name that is not known.
func (us Users) find(name string) (User, error) {
	users, err := us.List()
	if i := slices.IndexFunc(users, func(u User) bool { return u.Name == name }); i >= 0 {
		return users[i], nil
	}
	return User{}, err
}
