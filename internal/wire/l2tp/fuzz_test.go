package l2tp

import (
	"bytes"
	"testing"

	"github.com/pathpulse/pathpulse/internal/wire/mpls"
)

func FuzzL2TPHeaders(f *testing.F) {
	f.Add(Append(nil, true, 7, "12345678", mpls.ChannelBFD), true, uint8(2))
	f.Add(append(Append(nil, false, 7, "", mpls.ChannelIPv4), "payload"...), false, uint8(0))
	f.Fuzz(func(t *testing.T, b []byte, overUDP bool, words uint8) {
		id, rest, err := ParseSession(b, overUDP)
		if err != nil {
			return
		}
		cookie, channel, payload, err := ParseVCCV(rest, int(words%3)*4)
		if err != nil {
			return
		}
		// All but the bits that a receiver ignores must come back.
		want := bytes.Clone(b)
		if overUDP {
			want[0], want[1], want[2], want[3] = want[0]&0x80, want[1]&0x0f, 0, 0
		}
		sublayer := want[len(b)-len(payload)-SublayerSize:]
		sublayer[0], sublayer[1] = sublayer[0]&0x8f, 0
		if got := append(Append(nil, overUDP, id, Cookie(cookie), channel), payload...); !bytes.Equal(got, want) {
			t.Errorf("got  % x\nwant % x", got, want)
		}
	})
}
