package netconf

import (
	"context"
	"fmt"

	"golang.org/x/crypto/ssh"

	"github.com/pathpulse/pathpulse/internal/pki"
	"github.com/pathpulse/pathpulse/internal/yangdata/xmltree"
)

// loginKey is where a connection's permissions hold its pki.Login.
type loginKey struct{}

func loginOf(client *ssh.ServerConn) pki.Login {
	login, _ := client.Permissions.ExtraData[loginKey{}].(pki.Login)
	return login
}

func admit(login pki.Login, err error) (*ssh.Permissions, error) {
	if err == nil && !xmltree.CanHold(login.Name) { // RFC 6242 §3
		return nil, fmt.Errorf("user name %.80q cannot be written in XML", login.Name)
	}
	return &ssh.Permissions{ExtraData: map[any]any{loginKey{}: login}}, err
}

func (s *server) authentication(ctx context.Context) *ssh.ServerConfig {
	const version = "SSH-2.0-pathpulse"
	if s.Insecure {
		anyone := func(c ssh.ConnMetadata) (*ssh.Permissions, error) {
			return admit(pki.Login{Peer: pki.Peer{Name: c.User(), Role: pki.Admin}}, nil)
		}
		return &ssh.ServerConfig{
			ServerVersion:     version,
			PasswordCallback:  func(c ssh.ConnMetadata, _ []byte) (*ssh.Permissions, error) { return anyone(c) },
			PublicKeyCallback: func(c ssh.ConnMetadata, _ ssh.PublicKey) (*ssh.Permissions, error) { return anyone(c) },
		}
	}
	users := pki.UsersOf(s.StateDir)
	return &ssh.ServerConfig{
		ServerVersion: version,
		PasswordCallback: func(c ssh.ConnMetadata, password []byte) (*ssh.Permissions, error) {
			return admit(users.ByPassword(ctx, c.User(), password))
		},
		PublicKeyCallback: func(c ssh.ConnMetadata, key ssh.PublicKey) (*ssh.Permissions, error) {
			return admit(users.ByKey(c.User(), key))
		},
	}
}

// stillAdmitted fails once the user's key, password or role has been taken away.
func (s *session) stillAdmitted() error {
	if s.Insecure {
		return nil
	}
	return pki.UsersOf(s.StateDir).Check(s.login)
}
