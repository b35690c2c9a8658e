//go:build interop && linux

package interop

import (
	"encoding/hex"
	"encoding/xml"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"github.com/pathpulse/pathpulse/e2e/internal/rig"
)

// dissection is a packet as tshark reads it: each field's occurrences, by name.
type dissection map[string][]field

// field is a protocol or a field in tshark's PDML output.
type field struct {
	Name   string  `xml:"name,attr"`
	Show   string  `xml:"show,attr"`
	Hex    string  `xml:"value,attr"`
	Within []field `xml:",any"`
}

// dissect has tshark read a capture file, with checksums checked.
func dissect(t *testing.T, file string) (packets []dissection) {
	t.Helper()
	cmd := exec.Command(rig.Tool(t, "tshark", "tshark"), "-n", "-r", file, "-T", "pdml",
		"-o", "ip.check_checksum:TRUE", "-o", "udp.check_checksum:TRUE", "-d", "udp.port==862,twamp.test")
	cmd.Env = append(os.Environ(), "WIRESHARK_CONFIG_DIR="+t.TempDir()) // The user's preferences play no part.
	var stderr strings.Builder
	cmd.Stderr = &stderr
	out, err := cmd.Output()
	if err != nil {
		t.Fatalf("tshark: %v\n%s", err, &stderr)
	}
	var pdml struct {
		Packets []field `xml:"packet"`
	}
	rig.Check(t, xml.Unmarshal(out, &pdml))
	for _, packet := range pdml.Packets {
		d := make(dissection)
		d.add(packet.Within)
		packets = append(packets, d)
	}
	return packets
}

func (d dissection) add(fields []field) {
	for _, f := range fields {
		d[f.Name] = append(d[f.Name], f)
		d.add(f.Within)
	}
}

func (d dissection) has(name string) bool { return len(d[name]) > 0 }

// get returns a field's values with commas between them, and numbers in decimal.
func (d dissection) get(name string) string {
	var values []string
	for _, f := range d[name] {
		value := f.Show
		if n, err := strconv.ParseUint(value, 0, 64); err == nil && strings.HasPrefix(value, "0x") {
			value = strconv.FormatUint(n, 10)
		}
		values = append(values, value)
	}
	return strings.Join(values, ",")
}

// octets returns the octets of a field's first occurrence.
func (d dissection) octets(t *testing.T, name string) []byte {
	t.Helper()
	if !d.has(name) {
		t.Fatalf("frame %s has no %s", d.get("frame.number"), name)
	}
	b, err := hex.DecodeString(d[name][0].Hex)
	rig.Check(t, err)
	return b
}

// values are what fields should hold. An empty string stands for an absent field.
type values map[string]any

// differences names the fields that do not hold the values.
func (d dissection) differences(want values) (differences []string) {
	for name, value := range want {
		if got, want := d.get(name), fmt.Sprint(value); got != want {
			differences = append(differences, fmt.Sprintf("tshark has %s = %q, not %q", name, got, want))
		}
	}
	return differences
}

func (d dissection) check(t *testing.T, wants ...values) {
	t.Helper()
	for _, want := range wants {
		for _, difference := range d.differences(want) {
			t.Errorf("frame %s: %s", d.get("frame.number"), difference)
		}
	}
}

// startCapture records the frames on eth0, until the function that it
// returns is called. That one returns them dissected.
func startCapture(t *testing.T, r router) (finish func() []dissection) {
	t.Helper()
	file := filepath.Join(r.Dir, "eth0.pcap")
	p := r.Start(r.Command(rig.Tool(t, "tcpdump", "tcpdump"), "-n", "-i", "eth0", "-w", file, "-Z", "root", "-s", "1600", "--immediate-mode"))
	p.Await(func() error {
		if !strings.Contains(p.Output(), "listening on") {
			return errors.New("tcpdump is not listening")
		}
		return nil
	})
	return func() []dissection {
		t.Helper()
		equal(t, "tcpdump's exit code", p.Stop(), 0)
		return dissect(t, file)
	}
}
