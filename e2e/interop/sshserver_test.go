//go:build interop && linux

package interop

import (
	"bytes"
	"crypto/ed25519"
	"encoding/pem"
	"errors"
	"fmt"
	"io"
	"net"
	"testing"

	"golang.org/x/crypto/ssh"

	"github.com/pathpulse/pathpulse/e2e/internal/rig"
)

const (
	foreignAddr     = "127.0.0.1:830"
	foreignUser     = "operator"
	foreignPassword = "correct-horse"
)

// sshKey is a key pair, with both halves as text.
type sshKey struct {
	ssh.Signer
	public, private string
}

func newSSHKey(t *testing.T) sshKey {
	_, key, err := ed25519.GenerateKey(nil)
	rig.Check(t, err)
	signer, err := ssh.NewSignerFromKey(key)
	rig.Check(t, err)
	block, err := ssh.MarshalPrivateKey(key, "")
	rig.Check(t, err)
	return sshKey{signer, string(bytes.TrimSpace(ssh.MarshalAuthorizedKey(signer.PublicKey()))), string(pem.EncodeToMemory(block))}
}

// sshFront is the SSH server of a foreign router, on a node's loopback.
type sshFront struct{ host, user sshKey }

// startSSHFront hands each netconf subsystem to serve.
func startSSHFront(t *testing.T, n *rig.Node, serve func(io.ReadWriter)) sshFront {
	front := sshFront{newSSHKey(t), newSSHKey(t)}
	admit := func(ok bool) (*ssh.Permissions, error) {
		if !ok {
			return nil, errors.New("wrong credentials")
		}
		return nil, nil
	}
	config := &ssh.ServerConfig{
		PasswordCallback: func(c ssh.ConnMetadata, password []byte) (*ssh.Permissions, error) {
			return admit(c.User() == foreignUser && string(password) == foreignPassword)
		},
		PublicKeyCallback: func(c ssh.ConnMetadata, key ssh.PublicKey) (*ssh.Permissions, error) {
			return admit(c.User() == foreignUser && bytes.Equal(key.Marshal(), front.user.PublicKey().Marshal()))
		},
	}
	config.AddHostKey(front.host)
	var listener net.Listener
	rig.Check(t, n.Do(func() (err error) {
		listener, err = net.Listen("tcp", foreignAddr)
		return err
	}))
	t.Cleanup(func() { listener.Close() })
	go func() {
		for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
			go serveSubsystem(conn, config, serve)
		}
	}()
	return front
}

func serveSubsystem(conn net.Conn, config *ssh.ServerConfig, serve func(io.ReadWriter)) {
	defer conn.Close()
	_, channels, _, err := ssh.NewServerConn(conn, config)
	if err != nil {
		return
	}
	opening := <-channels
	if opening == nil {
		return
	}
	channel, requests, err := opening.Accept()
	if err != nil {
		return
	}
	if r := <-requests; r != nil && r.Type == "subsystem" && r.Reply(true, nil) == nil {
		serve(channel)
	}
}

// node returns the intent's entry for the router, with a leaf for its secret.
func (f sshFront) node(leaf, secret string) string {
	return fmt.Sprintf("{name: vendor, addresses: [192.0.2.9], netconf: {address: 127.0.0.1, user: %s, host-key: %q, %s: %q}}",
		foreignUser, f.host.public, leaf, secret)
}
