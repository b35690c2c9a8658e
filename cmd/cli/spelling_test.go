package cli

import (
	"testing"
	"time"
)

func TestAProbeIsSentInCanonicalForm(t *testing.T) {
	f := new(probeFlags)
	cmd := f.command("ping", "")
	if err := cmd.ParseFlags([]string{"--fec", "::ffff:192.0.2.3", "--labels", "16003", "--next-hop", "198.51.100.1/31", "-W", "1.5 sec"}); err != nil {
		t.Fatal(err)
	}
	const want = `{"fec":{"ldp":"192.0.2.3/32"},"labels":"16003","next-hop":"198.51.100.1"}`
	if err := f.aim(cmd, nil); string(f.request.LSP) != want || f.request.Timeout != 1500*time.Millisecond {
		t.Errorf("got %s within %v, %v", f.request.LSP, f.request.Timeout, err)
	}
}
