package dataplane

import (
	"net/netip"
	"slices"
	"testing"

	"github.com/pathpulse/pathpulse/agent/internal/frame"
	"github.com/pathpulse/pathpulse/agent/internal/nstest"
	"github.com/pathpulse/pathpulse/internal/wire/l2tp"
	"github.com/pathpulse/pathpulse/internal/wire/mpls"
	"github.com/pathpulse/pathpulse/internal/wire/vccv"
)

// manyPseudowires fills every filter to its limit. Labels 500 and 501 are
// pseudowires with and without a control word, and sessions 1024, 4 and 8 have cookies of 0, 4 and 8 octets.
func manyPseudowires(t *testing.T) (*Port, *frame.Local) {
	local := &frame.Local{
		Labels:   map[mpls.Label]frame.Use{500: frame.ForPseudowire, 501: frame.ForBarePseudowire},
		Sessions: map[l2tp.SessionID]int{1 << 10: 0, 4: 4, 8: 8}, L2TPPorts: map[uint16]bool{1701: true}, InUDP: true,
	}
	for i := range 3000 {
		local.Labels[mpls.Label(10000+7*i)] = frame.Use(1 + i%4)
		local.Sessions[l2tp.SessionID(1<<20+7*i)], local.L2TPPorts[uint16(10000+7*i)] = i%3*4, true
	}
	port := open(t)
	if err := port.SetLocal(local); err != nil {
		t.Fatal(err)
	}
	return port, local
}

// taken reports whether the filter lets a frame through, and if so checks that it is VCCV.
func taken(t *testing.T, port *Port, local *frame.Local, w, marker frame.Wrapping) bool {
	t.Helper()
	const payload = "the frame, as long as a BFD packet"
	out := []frame.Out{{Data: w.Append(nil, []byte(payload)), Exit: w.Exit}, {Data: marker.Append(nil, []byte("marker")), Exit: marker.Exit}}
	if port.Write(out); out[0].Err != nil || out[1].Err != nil {
		t.Fatal(out[0].Err, out[1].Err)
	}
	got := await(t, port, "marker")
	var a frame.Arrival
	if err := a.Unwrap(&got[0], local); err != nil || a.VCCV.CC == 0 {
		t.Errorf("the agent got %x: %v", got[0].Data, err)
	}
	// What the filter refuses, the agent would not read as OAM either.
	if len(got) == 1 && a.Unwrap(&frame.In{Data: out[0].Data, Labelled: got[0].Labelled, Routed: got[0].Routed}, local) == nil {
		t.Errorf("%x would be read as OAM", out[0].Data)
	}
	return len(got) > 1
}

var inner, innerTo = endpoint("192.0.2.1:50000"), endpoint("127.0.0.1:3784")

func TestCustomersFramesInMPLSStayInTheKernel(t *testing.T) {
	near, far := nstest.Veth(t, "near", "far")
	port, local := manyPseudowires(t)
	next := frame.Neighbour{Ifindex: int32(near.Attrs().Index), To: frame.Address(far.Attrs().HardwareAddr)}
	for _, tunnel := range []mpls.Stack{nil, {0}, {10000}} {
		wrap := func(label mpls.Label, controlWord bool, cc vccv.CC, cv vccv.CV) frame.Wrapping {
			return frame.InPseudowire(vccv.Channel{Wire: vccv.Wire{ControlWord: controlWord}, CC: cc, CV: cv}, inner, innerTo, label, frame.Push{Labels: tunnel}, next)
		}
		behindControlWord := wrap(500, true, vccv.InBand, vccv.UDP)
		behindControlWord.Lead = behindControlWord.Lead[:len(behindControlWord.Lead)-4] + "\x00\x00\x00\x21"
		for name, c := range map[string]struct {
			wrapping frame.Wrapping
			oam      bool
		}{
			"in band":                        {wrap(500, true, vccv.InBand, vccv.Raw), true},
			"router alert":                   {wrap(501, false, vccv.RouterAlert, vccv.UDP), true},
			"TTL 1":                          {wrap(501, false, vccv.TTLExpiry, vccv.UDP), true},
			"GAL":                            {wrap(501, false, vccv.GAL, vccv.Raw), true},
			"a MAC address like an ACH":      {wrap(501, true, vccv.InBand, vccv.Raw), false},
			"a customer's own BFD to 127/8":  {wrap(501, false, vccv.InBand, vccv.UDP), false},
			"the same behind a control word": {behindControlWord, false},
		} {
			if taken(t, port, local, c.wrapping, wrap(500, true, vccv.InBand, vccv.Raw)) != c.oam {
				t.Errorf("%s beneath %v: taken is %v", name, tunnel, !c.oam)
			}
		}
	}
}

func TestCustomersFramesInL2TPStayInTheKernel(t *testing.T) {
	port, local := manyPseudowires(t)
	for _, end := range []string{"127.0.0.1:0", "127.0.0.1:1701", "[::1]:0", "[::1]:1701"} {
		at := netip.MustParseAddrPort(end)
		for id, cookie := range map[l2tp.SessionID]l2tp.Cookie{1 << 10: "", 4: "\x80\x00\x00\x07", 8: "\x80\x00\x00\x07\x80\x00\x00\x07"} {
			oam := frame.InL2TP(vccv.UDP, inner, innerTo, frame.Tunnel{Local: at, Remote: at}, id, cookie)
			customer, head := oam, oam.Lead[:len(oam.Lead)-l2tp.SublayerSize]
			customer.Lead = head + "\x00\x00\x00\x00" + string(slices.Repeat([]byte{0x80, 0, 0, 7}, 2))
			stranger := frame.InL2TP(vccv.Raw, inner, innerTo, frame.Tunnel{Local: at, Remote: at}, 99, "")
			if !taken(t, port, local, oam, oam) || taken(t, port, local, customer, oam) || taken(t, port, local, stranger, oam) {
				t.Errorf("session %d at %s is filtered wrongly", id, end)
			}
		}
	}
}
