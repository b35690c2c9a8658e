package natsnode

import (
	"bytes"
	"crypto/x509/pkix"
	_ "embed"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"text/template"

	"github.com/pathpulse/pathpulse/cmd/lab/folder"
	"github.com/pathpulse/pathpulse/cmd/lab/plan"
	"github.com/pathpulse/pathpulse/internal/pki"
	"github.com/pathpulse/pathpulse/internal/wire/subject"
)

// Holder is in the certificate of every node. A route is taken from nobody else.
var Holder = pki.Peer{Name: "nats", Role: pki.Controller}

const routePort = 6222

//go:embed nats.conf.tmpl
var configTemplate string

// config fills the template. Users are named by their certificates' subjects.
type config struct {
	Self                    plan.Server
	Peers                   []plan.Server
	ClientPort, RoutePort   uint16
	StateDir, CA, Cert, Key string

	Member               string
	Controllers, Readers []string
	// Agents has each one's token in NATS subjects.
	Agents map[string]string
}

// WriteConfig writes the config of one node. It admits the lab's controllers and
// agents, and lets the readers follow the events.
func WriteConfig(files folder.Host, self plan.Server, t plan.Topology, readers []pki.Peer) error {
	c := config{
		Self: self, Peers: slices.DeleteFunc(slices.Clone(t.NATS), func(s plan.Server) bool { return s == self }),
		ClientPort: plan.NATSPort, RoutePort: routePort, StateDir: files.State(),
		CA: filepath.Join(files.TLS(), pki.CAFile), Cert: filepath.Join(files.TLS(), pki.CertFile), Key: filepath.Join(files.TLS(), pki.KeyFile),
		Member: userOf(Holder), Agents: map[string]string{},
	}
	for _, s := range t.Controllers {
		c.Controllers = append(c.Controllers, userOf(pki.Peer{Name: s.Name, Role: pki.Controller}))
	}
	for _, reader := range readers {
		c.Readers = append(c.Readers, userOf(reader))
	}
	for _, node := range t.Nodes {
		c.Agents[userOf(pki.Peer{Name: node.Name, Role: pki.Agent})] = subject.Token(node.Name)
	}
	var text bytes.Buffer
	if err := template.Must(template.New("").Funcs(template.FuncMap{"quote": quote}).Parse(configTemplate)).Execute(&text, c); err != nil {
		return err
	}
	return os.WriteFile(files.NATSConfig(), text.Bytes(), 0o600)
}

func userOf(p pki.Peer) string {
	return pkix.Name{CommonName: p.Name, OrganizationalUnit: []string{string(p.Role)}}.String()
}

// quote makes a string of NATS's config language from any text.
func quote(text string) string {
	var b strings.Builder
	for _, c := range []byte(text) {
		if 'a' <= c && c <= 'z' || 'A' <= c && c <= 'Z' || '0' <= c && c <= '9' || strings.IndexByte("-_/.,= ", c) >= 0 {
			b.WriteByte(c)
		} else {
			fmt.Fprintf(&b, `\x%02x`, c)
		}
	}
	return `"` + b.String() + `"`
}
