package cli

import (
	"os"
	"strings"
	"testing"

	"github.com/pathpulse/pathpulse/cmd/lab/folder"
	"github.com/pathpulse/pathpulse/internal/nats/access"
)

func TestALabsClusterIsNotDialledFromTheHost(t *testing.T) {
	_, url, _ := startClusterNATS(t)
	lab := folder.Folder(t.TempDir())
	lock, err := lab.Claim()
	if err != nil {
		t.Fatal(err)
	}
	defer lock.Close()
	// The cluster is on loopback, and would take these certificates.
	host := lab.Server("controller1")
	if err := os.CopyFS(host.TLS(), os.DirFS("keyless-tls")); err != nil {
		t.Fatal(err)
	}
	for _, dir := range []string{host.State(), "copy"} {
		if err := os.Mkdir(dir, 0o700); err != nil {
			t.Fatal(err)
		}
		if err := (access.Cluster{NATS: url, TLSDir: host.TLS()}).Save(dir); err != nil {
			t.Fatal(err)
		}
		for _, line := range []string{"user list", "user remove noc", "revoke admin noc", "enrol admin noc --out noc"} {
			pathpulse(t, append(strings.Fields(line), "--state-dir", dir)...).exits(exitUsage).fails("belongs to a lab", "pathpulse lab exec")
		}
	}
}
