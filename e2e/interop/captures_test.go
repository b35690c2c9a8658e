//go:build interop && linux

package interop

import (
	"encoding/binary"
	"errors"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"

	"github.com/pathpulse/pathpulse/e2e/internal/rig"
	"github.com/pathpulse/pathpulse/internal/wire/bfd"
	"github.com/pathpulse/pathpulse/internal/wire/drop"
	"github.com/pathpulse/pathpulse/internal/wire/ipudp"
	"github.com/pathpulse/pathpulse/internal/wire/lspping"
	"github.com/pathpulse/pathpulse/internal/wire/mpls"
)

// The captures hold public addresses. They are only ever decoded, never sent.
func TestOurDecodersAgreeWithTsharkOnRoutersPackets(t *testing.T) {
	rig.Once(t)
	t.Parallel()
	files, err := filepath.Glob(filepath.Join(rig.Shared(t), "captures", "*.pcap"))
	rig.Check(t, err)
	if len(files) == 0 {
		rig.Lacking(t, "there are no captures in %s", rig.Shared(t))
	}
	for _, file := range files {
		t.Run(filepath.Base(file), func(t *testing.T) {
			frames, theirs := readCapture(t, file), dissect(t, file)
			if len(frames) == 0 || len(frames) != len(theirs) {
				t.Fatalf("we read %d frames, and tshark %d", len(frames), len(theirs))
			}
			for i, f := range frames {
				compareFrame(t, f, theirs[i])
			}
		})
	}
}

// capturedFrame is what follows a link-layer header.
type capturedFrame struct {
	labelled bool
	data     []byte
}

func readCapture(t *testing.T, file string) (frames []capturedFrame) {
	t.Helper()
	f, err := os.Open(file)
	rig.Check(t, err)
	defer f.Close()
	reader, err := pcapgo.NewReader(f)
	rig.Check(t, err)
	// Each of these headers ends in the protocol that follows it.
	link, known := map[layers.LinkType]struct {
		size int
		mpls uint16
	}{
		layers.LinkTypeEthernet: {14, 0x8847},
		layers.LinkTypeLinuxSLL: {16, 0x8847},
		layers.LinkTypePPP:      {4, 0x0281},
	}[reader.LinkType()]
	if !known {
		t.Fatalf("this test cannot read the link type %v", reader.LinkType())
	}
	for {
		data, _, err := reader.ReadPacketData()
		if errors.Is(err, io.EOF) {
			return frames
		}
		rig.Check(t, err)
		frames = append(frames, capturedFrame{binary.BigEndian.Uint16(data[link.size-2:]) == link.mpls, data[link.size:]})
	}
}

func compareFrame(t *testing.T, f capturedFrame, d dissection) {
	const portMPLSInUDP, badChecksum = 6635, "0"
	if f.labelled {
		f.data = compareLabels(t, f.data, d)
	}
	var h ipudp.Header
	payload, err := h.Parse(f.data)
	switch {
	case !d.has("udp"):
		wantDrop(t, err, drop.NotUDP)
		return
	case d.get("udp.checksum.status") == badChecksum && !checksumIsUnfinished(t, d):
		wantDrop(t, err, drop.Checksum)
		return
	}
	rig.Check(t, err)
	outer := d.outermost()
	outer.check(t, values{"ip.src": h.Src, "ip.dst": h.Dst, "ip.ttl": h.TTL, "ip.dsfield": h.TOS})
	outer.check(t, values{"udp.srcport": h.SrcPort, "udp.dstport": h.DstPort, "udp.length": ipudp.UDPHeaderSize + len(payload)})

	switch {
	case h.DstPort == bfd.PortSingleHop || h.DstPort == bfd.PortMultihop:
		compareBFD(t, payload, d)
	case h.DstPort == lspping.Port || h.SrcPort == lspping.Port:
		compareEcho(t, payload, d)
	case h.DstPort == portMPLSInUDP:
		_, err = h.Parse(compareLabels(t, payload, d))
		wantDrop(t, err, drop.NotUDP) // The tunnel carries pings.
	default:
		t.Errorf("frame %s is %s, which this test does not know", d.get("frame.number"), d.get("frame.protocols"))
	}
}

// checksumIsUnfinished reports whether a UDP checksum covers only the
// pseudo-header, as it does until a network card has done the rest. We accept
// that, since virtual links deliver it, and tshark calls it bad.
func checksumIsUnfinished(t *testing.T, d dissection) bool {
	pseudo := slices.Concat(d.octets(t, "ip.src"), d.octets(t, "ip.dst"), []byte{0}, d.octets(t, "ip.proto"), d.octets(t, "udp.length"))
	sum := 0
	for word := range slices.Chunk(pseudo, 2) {
		sum += int(binary.BigEndian.Uint16(word))
	}
	return sum%0xffff == int(binary.BigEndian.Uint16(d.octets(t, "udp.checksum")))%0xffff
}

// outermost keeps the first occurrence of each field.
func (d dissection) outermost() dissection {
	outer := make(dissection)
	for name, all := range d {
		outer[name] = all[:1]
	}
	return outer
}

func wantDrop(t *testing.T, err error, reason drop.Reason) {
	t.Helper()
	if !errors.Is(err, reason) {
		t.Errorf("got %v, want %v", err, reason)
	}
}

func compareLabels(t *testing.T, b []byte, d dissection) (beneath []byte) {
	var labels, classes, ttls []string
	for bottom := false; !bottom; b = b[mpls.EntrySize:] {
		e := mpls.ReadEntry(b)
		labels = append(labels, strconv.Itoa(int(e.Label)))
		classes, ttls = append(classes, strconv.Itoa(int(e.TrafficClass))), append(ttls, strconv.Itoa(int(e.TTL)))
		bottom = e.Bottom
	}
	d.check(t, values{"mpls.label": strings.Join(labels, ","), "mpls.exp": strings.Join(classes, ","), "mpls.ttl": strings.Join(ttls, ",")})
	return b
}

func compareBFD(t *testing.T, payload []byte, d dissection) {
	var p bfd.Packet
	whole, err := p.Parse(payload)
	rig.Check(t, err)
	d.check(t, values{
		"bfd.diag": int(p.Diagnostic), "bfd.sta": int(p.State), "bfd.detect_time_multiplier": p.DetectMult, "bfd.message_length": len(whole),
		"bfd.my_discriminator": uint32(p.MyDiscriminator), "bfd.your_discriminator": uint32(p.YourDiscriminator),
		"bfd.desired_min_tx_interval":    p.DesiredMinTx.Microseconds(),
		"bfd.required_min_rx_interval":   p.RequiredMinRx.Microseconds(),
		"bfd.required_min_echo_interval": p.RequiredMinEchoRx.Microseconds(),
	})
	for letter, flag := range map[string]bfd.Flags{
		"p": bfd.Poll, "f": bfd.Final, "c": bfd.ControlPlaneIndependent, "a": bfd.Authenticated, "d": bfd.Demand, "m": bfd.Multipoint,
	} {
		equal(t, "the flag "+letter, p.Flags.Has(flag), d.get("bfd.flags."+letter) == "1")
	}
	if !p.Flags.Has(bfd.Authenticated) {
		equal(t, "the packet, written again", p.Append(nil), whole)
		return
	}

	key := bfd.Key{ID: d.octets(t, "bfd.auth.key")[0], Type: bfd.AuthType(d.octets(t, "bfd.auth.type")[0]), Secret: d.get("bfd.auth.password")}
	if key.Type == bfd.SimplePassword {
		_, _, err = bfd.Verify(whole, []bfd.Key{key})
		rig.Check(t, err)
		equal(t, "the packet, written again", p.AppendSigned(nil, &key, 0), whole)
		return
	}
	// The secret is unknown, so all but the digest should agree.
	key.Secret = "a guess"
	_, _, err = bfd.Verify(whole, []bfd.Key{key})
	wantDrop(t, err, drop.AuthDigest)
	signed := p.AppendSigned(nil, &key, binary.BigEndian.Uint32(d.octets(t, "bfd.auth.seq_num")))
	digest := d.octets(t, "bfd.checksum")
	equal(t, "the packet, written again", append(signed[:len(signed)-len(digest)], digest...), whole)
}

func compareEcho(t *testing.T, payload []byte, d dissection) {
	m, err := lspping.Parse(payload)
	rig.Check(t, err)
	d.check(t, values{
		"mpls_echo.flags": int(m.Flags), "mpls_echo.msg_type": int(m.Type), "mpls_echo.reply_mode": int(m.ReplyMode),
		"mpls_echo.return_code": int(m.Code), "mpls_echo.return_subcode": m.Subcode,
		"mpls_echo.sender_handle": m.Handle, "mpls_echo.sequence": m.Sequence,
	})
	equal(t, "the time sent", uint64(m.Sent), binary.BigEndian.Uint64(d.octets(t, "mpls_echo.timestamp_sent")))
	equal(t, "the time received", uint64(m.Received), binary.BigEndian.Uint64(d.octets(t, "mpls_echo.timestamp_rec")))
	equal(t, "the number of FECs", len(m.FECs), len(d["mpls_echo.tlv.fec.type"]))
	for _, fec := range m.FECs {
		ldp, ok := fec.(lspping.LDP)
		if !ok {
			t.Fatalf("this test does not know the FEC %v", fec)
		}
		d.check(t, values{"mpls_echo.tlv.fec.ldp_ipv4": ldp.Prefix.Addr(), "mpls_echo.tlv.fec.ldp_ipv4_mask": ldp.Prefix.Bits()})
	}
	equal(t, "the message, written again", m.Append(nil), payload)
}
