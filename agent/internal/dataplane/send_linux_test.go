package dataplane

import (
	"slices"
	"testing"

	"github.com/pathpulse/pathpulse/agent/internal/frame"
)

func TestARoutedPacketIsTheSameWhoeverWritesItsHeader(t *testing.T) {
	port := open(t)
	for name, c := range map[string]struct {
		from     string
		ttl, tos uint8
		output   int
	}{
		"usual":                {"127.0.0.1:50000", 255, 0xc0, usual4},
		"from another address": {"192.0.2.1:50000", 255, 0xc0, usual4},
		"another TTL":          {"127.0.0.1:50000", 254, 0xc0, routed4},
		"another TOS":          {"127.0.0.1:50000", 255, 0xe0, routed4},
	} {
		w := frame.Routed(endpoint(c.from), endpoint("127.0.0.2:4784"), 0)
		w.IP.TTL, w.IP.TOS = c.ttl, c.tos
		out := []frame.Out{{Data: w.Append(nil, []byte(name))}}
		if port.Write(out); out[0].Err != nil || outputOf(&out[0]) != c.output {
			t.Fatalf("%s: by socket %d: %v", name, outputOf(&out[0]), out[0].Err)
		}
		if got := await(t, port, name); len(got) != 1 || !slices.Equal(got[0].Data, out[0].Data) {
			t.Errorf("%s: sent %x, got %+v", name, out[0].Data, got)
		}
	}
}
