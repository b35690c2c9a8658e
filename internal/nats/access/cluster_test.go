package access

import (
	"os"
	"path/filepath"
	"testing"
)

func TestTheStoredClusterOpensUnlessItIsNewerOrDamaged(t *testing.T) {
	for text, want := range map[string]Cluster{
		`{"format":1,"nats":"tls://127.0.0.1:4222","tls-dir":"/etc/pathpulse/tls"}`: {NATS: "tls://127.0.0.1:4222", TLSDir: "/etc/pathpulse/tls"},
		`{"format":2,"nats":"tls://127.0.0.1:4222"}`:                                {},
		`{"format":1,"na`: {},
	} {
		dir := t.TempDir()
		if err := os.WriteFile(filepath.Join(dir, "cluster.json"), []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
		if got, err := ClusterOf(dir); got != want || (err == nil) != (want.NATS != "") {
			t.Errorf("%s gives %+v, %v", text, got, err)
		}
	}
}
