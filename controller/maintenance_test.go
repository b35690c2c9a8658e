package controller

import (
	"context"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/Juniper/go-netconf/netconf"
	"golang.org/x/crypto/ssh"

	"github.com/pathpulse/pathpulse/internal/model/schema"
	"github.com/pathpulse/pathpulse/internal/rpc/commits"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

func TestMaintenanceNeedsSomethingToBeOn(t *testing.T) {
	s := newSite(t)
	set := func(pathsAndValues ...string) error {
		var edits []yangtree.Edit
		for i := 0; i < len(pathsAndValues); i += 2 {
			at := yangtree.MustPath("/network/" + pathsAndValues[i])
			edits = append(edits, yangtree.Edit{Op: yangtree.Update, Path: at, Value: must(schema.Network().ParseJSON(at, []byte(pathsAndValues[i+1])))})
		}
		return s.client.Set(t.Context(), edits)
	}
	for _, c := range []struct{ path, value, want string }{
		{"nodes[name=pel]/maintenance", `{}`, `node "pel": it does not exist, so it cannot have maintenance (to define it, give it an address, an agent or a link); did you mean "pe1"?`},
		{"nodes[name=pel]/maintenance/reason", `"upgrade"`, "does not exist"},
		{"nodes[name=pel]", `{"description": "x", "maintenance": {}}`, "does not exist"},
		{"links[name=wore]/maintenance", `{}`, `link "wore": it does not exist`},
		{"links[name=wire]/maintenance/until", `"0001-01-01T00:00:00Z"`, "never set"},
	} {
		if err := set(c.path, c.value); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("%s: got %v, want %q", c.path, err, c.want)
		}
	}
	s.await("/network/state/revision", "1")

	must(0, set("nodes[name=pe1]/maintenance", `{}`, "links[name=wire]/maintenance", `{}`))
	must(0, set("nodes[name=p1]/maintenance", `{}`, "nodes[name=p1]/addresses", `["192.0.2.9"]`))
	must(0, set("nodes[name=p2]/maintenance", `{}`, "links[name=spur]", `{"a": {"node": "pe1"}, "z": {"node": "p2"}, "maintenance": {}}`))
	must(0, set("nodes[name=bare]", `{"name": "bare"}`))
	must(0, set("nodes[name=bare]/maintenance", `{}`))

	must(0, s.apply())
	must(s.client.Rollback(t.Context(), 6, commits.Options{}))
	if s.get("/network/nodes[name=bare]/maintenance") == nil {
		t.Error("the rollback did not bring the node back")
	}

	if err := CheckIntent("f", []byte("network: {nodes: [{name: pel, maintenance: {}}]}")); err == nil || !strings.Contains(err.Error(), "does not exist") {
		t.Errorf("in a file: %v", err)
	}
}

// netconfAnnouncement learns from the controller's log which NETCONF port it was given.
type netconfAnnouncement struct {
	slog.Handler
	addr chan<- string
}

func (a netconfAnnouncement) Handle(ctx context.Context, r slog.Record) error {
	for attr := range r.Attrs {
		if r.Message == "NETCONF started" && attr.Key == "address" {
			a.addr <- attr.Value.String()
		}
	}
	return a.Handler.Handle(ctx, r)
}

func TestMaintenanceOnNothingIsRefusedOverNETCONF(t *testing.T) {
	t.Parallel()
	addr := make(chan string, 1)
	config := Config{
		StateDir: t.TempDir(), Listen: "127.0.0.1:0", NATSListen: "127.0.0.1:0", NETCONF: "127.0.0.1:0", Insecure: true,
		Log: slog.New(netconfAnnouncement{slog.NewTextHandler(t.Output(), nil), addr}),
	}
	background(t, func(ctx context.Context) error { return Run(ctx, config) })
	eventually(t, "the NETCONF server", func() bool { return len(addr) > 0 })
	hostKey, _, _, _, err := ssh.ParseAuthorizedKey(must(os.ReadFile(filepath.Join(config.StateDir, "ssh_host_key.pub"))))
	login := netconf.SSHConfigPassword("noc", "any")
	login.HostKeyCallback = ssh.FixedHostKey(must(hostKey, err))
	session := must(netconf.DialSSH(<-addr, login))
	defer session.Close()
	edit := func(entry string) error {
		_, err := session.Exec(netconf.RawMethod(`<edit-config><target><running/></target><config>
			<network xmlns="urn:pathpulse:yang:pathpulse-network">` + entry + `</network></config></edit-config>`))
		return err
	}
	must(0, edit(`<nodes><name>pe1</name><addresses>192.0.2.1</addresses><maintenance/></nodes>`))
	for _, entry := range []string{`<nodes><name>pel</name><maintenance/></nodes>`, `<links><name>wore</name><maintenance/></links>`} {
		if err := edit(entry); err == nil || !strings.Contains(err.Error(), "does not exist") {
			t.Errorf("%s: got %v", entry, err)
		}
	}
}
