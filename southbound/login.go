package southbound

import (
	"bytes"
	"errors"
	"fmt"
	"net"

	"golang.org/x/crypto/ssh"
)

// Login is what it takes to open a NETCONF session with a foreign router.
type Login struct {
	User string `json:"user"`
	// HostKey is the router's public key, as in "ssh-ed25519 AAAA...".
	HostKey string `json:"host-key"`
	// PrivateKey is the text of a key file. Without one, Password is used.
	PrivateKey string `json:"private-key,omitzero"`
	Password   string `json:"password,omitzero"`
}

// Check says what makes the login unusable. Its errors quote no secret.
func (l Login) Check() error {
	_, err := l.sshConfig()
	return err
}

func (l Login) sshConfig() (*ssh.ClientConfig, error) {
	pinned, _, hosts, rest, err := ssh.ParseAuthorizedKey([]byte(l.HostKey))
	if _, certificate := pinned.(*ssh.Certificate); err != nil || certificate || len(hosts)+len(bytes.TrimSpace(rest)) > 0 {
		return nil, errors.New(`host-key is not one SSH public key, such as "ssh-ed25519 AAAA..."`)
	}
	auth, err := l.authentication()
	if err != nil {
		return nil, err
	}
	// A router may have several keys, and must be asked for the one that we know.
	algorithms := []string{pinned.Type()}
	if pinned.Type() == ssh.KeyAlgoRSA {
		algorithms = []string{ssh.KeyAlgoRSASHA512, ssh.KeyAlgoRSASHA256}
	}
	check := func(_ string, _ net.Addr, shown ssh.PublicKey) error {
		if !bytes.Equal(shown.Marshal(), pinned.Marshal()) {
			return fmt.Errorf("its host key is %s, and the node's host-key is %s", ssh.FingerprintSHA256(shown), ssh.FingerprintSHA256(pinned))
		}
		return nil
	}
	return &ssh.ClientConfig{User: l.User, Auth: auth, HostKeyCallback: check, HostKeyAlgorithms: algorithms}, nil
}

func (l Login) authentication() ([]ssh.AuthMethod, error) {
	switch {
	case l.PrivateKey != "":
		signer, err := ssh.ParsePrivateKey([]byte(l.PrivateKey))
		if err != nil {
			return nil, errors.New("private-key is not the text of an SSH private key without a passphrase")
		}
		return []ssh.AuthMethod{ssh.PublicKeys(signer)}, nil
	case l.Password != "":
		return []ssh.AuthMethod{ssh.Password(l.Password), ssh.KeyboardInteractive(l.answer)}, nil
	}
	return nil, errors.New("it needs one of private-key, password")
}

// answer serves the routers that ask for the password at a prompt.
func (l Login) answer(_, _ string, questions []string, echoed []bool) ([]string, error) {
	switch {
	case len(questions) == 0:
		return nil, nil
	case len(questions) > 1 || echoed[0]:
		return nil, errors.New("the router asks for more than a password")
	}
	return []string{l.Password}, nil
}
