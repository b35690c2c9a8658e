package ipudp

import (
	"bytes"
	"encoding/binary"
	"errors"
	"net/netip"
	"testing"

	"github.com/pathpulse/pathpulse/internal/wire/drop"
)

func FuzzDatagram(f *testing.F) {
	for _, address := range []string{"192.0.2.1", "2001:db8::1"} {
		h := Header{Src: netip.MustParseAddr(address), Dst: netip.MustParseAddr(address).Next(), SrcPort: 49152, DstPort: 3784, TTL: 1}
		f.Add(h.Append(nil, []byte("payload")), false)
		f.Add(byGopacket(h, []byte("payload"), true), true)
	}
	f.Fuzz(func(t *testing.T, b []byte, mend bool) {
		if mend {
			b = withChecksums(bytes.Clone(b))
		}
		var h, again Header
		payload, err := h.Parse(b)
		if _, counted := errors.AsType[drop.Reason](err); counted {
			return
		}
		if err != nil || h.Src.BitLen() != h.Dst.BitLen() || !bytes.Contains(b[IPv4HeaderSize+UDPHeaderSize:], payload) {
			t.Fatalf("it is read as %+v with % x, %v", h, payload, err)
		}
		if got, err := again.Parse(h.Append(nil, payload)); err != nil || again != h || !bytes.Equal(got, payload) {
			t.Fatalf("%+v comes back as %+v with % x, %v", h, again, got, err)
		}
		// A link may pad a frame.
		if got, err := again.Parse(append(bytes.Clone(b), 1, 2, 3)); err != nil || again != h || !bytes.Equal(got, payload) {
			t.Fatalf("with padding it is %+v with % x, %v", again, got, err)
		}
	})
}

// withChecksums gets a changed datagram past them, which chance would not.
func withChecksums(b []byte) []byte {
	if len(b) >= IPv4HeaderSize && b[0]>>4 == 4 {
		b[10], b[11] = 0, 0
		binary.BigEndian.PutUint16(b[10:], ^fold(sum(0, b[:min(len(b), int(b[0]&0xf)*4)])))
	}
	var h Header
	if _, udp, err := h.ParseIP(b); err == nil && len(udp) >= UDPHeaderSize {
		binary.BigEndian.PutUint16(udp[6:], fold(h.pseudoSum(int(binary.BigEndian.Uint16(udp[4:])))))
	}
	return b
}
