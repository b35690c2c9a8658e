package frame

import (
	"bytes"
	"encoding/hex"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/pathpulse/pathpulse/internal/wire/bfd"
	"github.com/pathpulse/pathpulse/internal/wire/mpls"
)

// The octets are worked out from Figure 1 of RFC 9780.
func TestRFC9780_Figure1(t *testing.T) {
	const lead = "003e80ff 0000d101 10000013" + "20c30318 0000004d 00000000 0000c350 00000000 00000000"
	packet := bfd.Packet{State: bfd.Up, Flags: bfd.Demand | bfd.Multipoint, DetectMult: 3, MyDiscriminator: 77, DesiredMinTx: 50 * time.Millisecond}
	for source, tlv := range map[string]string{
		"192.0.2.1":   "00 00 0008 0000 0001 c0000201",
		"2001:db8::1": "00 00 0014 0000 0002 20010db8 00000000 00000000 00000001",
	} {
		want, _ := hex.DecodeString(strings.ReplaceAll(lead+tlv, " ", ""))
		w := Channelled(mpls.ChannelMultipointBFD, netip.MustParseAddr(source), Push{Labels: mpls.Stack{1000}}, Neighbour{})
		if got := w.Append(nil, packet.Append(nil)); !bytes.Equal(got, want) {
			t.Errorf("got  % x\nwant % x", got, want)
		}

		var a Arrival
		padded := slices.Concat(want, []byte{0, 0, 0, 0})
		err := a.Unwrap(&In{Data: padded, Labelled: true}, &Local{Labels: map[mpls.Label]Use{1000: ForTree}})
		if err != nil || a.IP.Src.String() != source || a.Innermost() != 1000 || !bytes.HasPrefix(a.Payload, packet.Append(nil)) {
			t.Errorf("it is read as %+v, %v", a, err)
		}
	}
}
