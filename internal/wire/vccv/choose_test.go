package vccv

import (
	"strings"
	"testing"
)

// The RFCs' rules, restated on the bit masks that LDP and L2TP would exchange.
func byTheBook(w Wire, ccBits, cvBits int, signalled bool) (cc CC, cv CV) {
	order := []CC{4, 2, 3}
	switch {
	case w.L2TP:
		order = []CC{1}
	case w.ControlWord:
		order = []CC{1, 2, 3}
	}
	for _, each := range order {
		if cc == 0 && ccBits&(1<<(each-1)) != 0 {
			cc = each
		}
	}
	if !w.ControlWord && cc != 4 {
		cvBits &^= 0x10 | 0x20
	}
	if signalled {
		cvBits &^= 0x08 | 0x20
	}
	for bit := 0x20; bit >= 0x04 && cc != 0; bit >>= 1 {
		if cvBits&bit != 0 {
			return cc, CV(bit)
		}
	}
	return 0, 0
}

type advertisement struct {
	cc, cv int
	Offer
}

func everyAdvertisement() (all []advertisement) {
	for n := range 15 * 15 * 2 {
		a := advertisement{cc: 1 + n%15, cv: (1 + n/15%15) << 2, Offer: Offer{SignalsStatus: n >= 15*15}}
		for i := range 4 {
			if a.cc&(1<<i) != 0 {
				a.CCs = append(a.CCs, CC(i+1))
			}
			if a.cv&(4<<i) != 0 {
				a.CVs = append(a.CVs, CV(4<<i))
			}
		}
		all = append(all, a)
	}
	return all
}

func TestRFC5885_4_EveryPairOfCapabilitySets(t *testing.T) {
	all := everyAdvertisement()
	for _, w := range []Wire{{}, {ControlWord: true}, {L2TP: true, ControlWord: true}} {
		for _, a := range all {
			for _, z := range all {
				cc, cv := byTheBook(w, a.cc&z.cc, a.cv&z.cv, a.SignalsStatus && z.SignalsStatus)
				got, _, err := Choose(Channel{Wire: w}, a.Offer, z.Offer)
				if (err != nil) != (cv == 0) || err == nil && (got != Channel{w, cc, cv} || got.Check() != nil) {
					t.Fatalf("%+v, %+v and %+v: got %+v, %v; want %d and %#x", w, a, z, got, err, cc, uint8(cv))
				}
			}
		}
	}
}

func TestAChoiceComesWithItsReason(t *testing.T) {
	signalled, withWord := Offer{SignalsStatus: true}, Wire{ControlWord: true}
	for want, c := range map[string]struct {
		given Channel
		a, z  Offer
		ok    bool
	}{
		"CV type 0x20 (raw-status) is the best that both ends support.": {Channel{Wire: withWord}, signalled, Offer{}, true},
		"0x10 (raw) is the best that both ends support; CV type 0x20":   {Channel{Wire: withWord}, signalled, signalled, true},
		"CV type 0x08 (udp-status) is configured":                       {Channel{CV: UDPStatus}, signalled, signalled, true},
		"no CV type in common":                                          {Channel{}, Offer{CVs: []CV{UDP}}, Offer{CVs: []CV{Raw}}, false},
		"only with a control word (RFC 5885 §3.3, rule 3)":              {Channel{CC: RouterAlert, CV: Raw}, Offer{}, Offer{}, false},
		"signalling carries status (RFC 5885 §3.3, rule 1)":             {Channel{}, Offer{CVs: []CV{UDPStatus}, SignalsStatus: true}, signalled, false},
		"(RFC 7708 §3)": {Channel{Wire: withWord, CC: GAL}, Offer{}, Offer{}, false},
		"is chosen, and not both ends support it": {Channel{CC: GAL}, Offer{CCs: []CC{TTLExpiry}}, Offer{}, false},
	} {
		_, why, err := Choose(c.given, c.a, c.z)
		if err != nil {
			why = err.Error()
		}
		if (err == nil) != c.ok || !strings.Contains(why, want) {
			t.Errorf("got %q, want %q", why, want)
		}
	}
}
