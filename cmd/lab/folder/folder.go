// Package folder keeps a lab's files, under the pathpulse home. Whoever holds
// the folder's lock owns it; a folder that nobody holds is stale.
package folder

import (
	"fmt"
	"path/filepath"
	"regexp"

	"github.com/pathpulse/pathpulse/cmd/clientctx"
	"github.com/pathpulse/pathpulse/internal/pki"
)

// Folder is an absolute path.
type Folder string

// Find returns the lab folder of the current home. It need not exist.
func Find() (Folder, error) {
	home, err := clientctx.Home()
	if err != nil {
		return "", err
	}
	return Folder(filepath.Join(home, "lab")), nil
}

func (f Folder) join(elems ...string) string {
	return filepath.Join(string(f), filepath.Join(elems...))
}

// Home is the pathpulse home that f is in.
func (f Folder) Home() string { return filepath.Dir(string(f)) }

// Intent is the file with the completed intent.
func (f Folder) Intent() string { return f.join("intent.yaml") }

// Log is the supervisor's log.
func (f Folder) Log() string { return f.join("lab.log") }

// Authority holds the lab's CA.
func (f Folder) Authority() string { return f.join("ca") }

// Client holds the certificate for clients of that role.
func (f Folder) Client(role pki.Role) string { return f.join("clients", string(role)) }

// SSHKey is the private key with which clients of that role log in to NETCONF.
func (f Folder) SSHKey(role pki.Role) string { return filepath.Join(f.Client(role), "ssh_key") }

// OVS holds the sockets, database and logs of Open vSwitch.
func (f Folder) OVS() string { return f.join("ovs") }

// Server holds the files of a controller or a NATS node.
func (f Folder) Server(name string) Host { return Host(f.join(name)) }

var unsafeInFileName = regexp.MustCompile(`[^A-Za-z0-9_-]+`)

// Node holds the files of the i-th node. A name may be any text, so only the
// number makes it unique.
func (f Folder) Node(i int, name string) Host {
	return Host(f.join("nodes", fmt.Sprintf("%d-%.32s", i+1, unsafeInFileName.ReplaceAllString(name, "_"))))
}

// Host is the folder of one agent, controller or NATS node.
type Host string

// TLS holds its certificate.
func (h Host) TLS() string { return filepath.Join(string(h), "tls") }

// State is its state directory.
func (h Host) State() string { return filepath.Join(string(h), "state") }

// NATSConfig is the config file of a NATS node.
func (h Host) NATSConfig() string { return filepath.Join(string(h), "nats.conf") }

// Log is where its output goes.
func (h Host) Log() string { return filepath.Join(string(h), "log") }
