package lspping

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"

	"github.com/pathpulse/pathpulse/internal/wire/mpls"
)

// Interface is the pair of addresses by which RFC 8029 §3.4 and §3.7 name a
// router's interface. Link is not set for an unnumbered one, which has an index.
type Interface struct {
	Router, Link netip.Addr
	Index        uint32
}

// addressType is 1 to 4: IPv4 and then IPv6, each numbered and then unnumbered.
func (i Interface) addressType() byte {
	typ := byte(1)
	if !i.Router.Is4() {
		typ = 3
	}
	if !i.Link.IsValid() {
		typ++
	}
	return typ
}

func (i Interface) appendAddresses(b []byte) []byte {
	if b = append(b, i.Router.AsSlice()...); i.Link.IsValid() {
		return append(b, i.Link.AsSlice()...)
	}
	return appendUint16s(b, uint16(i.Index>>16), uint16(i.Index))
}

func (r *reader) iface(addressType byte) Interface {
	f := ipv4
	if r.bad = r.bad || addressType < 1 || addressType > 4; addressType > 2 {
		f = ipv6
	}
	if addressType%2 == 0 {
		return Interface{Router: r.addr(f), Index: r.uint32()}
	}
	return Interface{Router: r.addr(f), Link: r.addr(f)}
}

// AllRouters returns the downstream that stands for "whoever gets this", which
// turns the receiver's checks of it off.
func AllRouters(ipv6 bool) Interface {
	if ipv6 {
		return Interface{Router: netip.IPv6LinkLocalAllRouters()}
	}
	return Interface{Router: netip.AddrFrom4([4]byte{224, 0, 0, 2})}
}

// Mapping is the Downstream Detailed Mapping TLV (RFC 8029 §3.4).
type Mapping struct {
	// Old is set for the Downstream Mapping TLV that came before it (RFC 4379 §3.3).
	Old bool
	MTU uint16
	Interface
	// WantArrival is the I flag: it asks for an Arrival in the reply.
	WantArrival bool
	Code        ReturnCode
	Subcode     uint8
	// Labels includes implicit nulls.
	Labels mpls.Stack
	// Multipath is the value of the Multipath Data sub-TLV, if there is one.
	Multipath []byte
}

// NoMultipath is the multipath data of type 0.
var NoMultipath = []byte{0, 0, 0, 0}

// HasAddresses reports whether its multipath data is a set of IP addresses that
// is not empty (RFC 8029 §3.4.1.1.1).
func (m *Mapping) HasAddresses() bool {
	const list, ranges, masked = 2, 4, 8
	switch info := m.Multipath[len(NoMultipath):]; m.Multipath[0] {
	case list, ranges:
		return len(info) > 0
	case masked:
		base := int(ipv6)
		if len(info) > 0 && info[0] != 0 {
			base = int(ipv4)
		}
		return slices.ContainsFunc(info[min(base, len(info)):], func(b byte) bool { return b != 0 })
	}
	return false
}

const (
	flagInterface = 0x2

	subMultipath TLVType = 1
	subLabels    TLVType = 2
	subFECChange TLVType = 3
)

func (m *Mapping) tlv() TLV {
	if m.Old {
		return m.oldTLV()
	}
	var subs []byte
	if m.Multipath != nil {
		subs = TLV{subMultipath, m.Multipath}.append(subs)
	}
	if len(m.Labels) > 0 {
		subs = TLV{subLabels, m.appendLabels(nil)}.append(subs)
	}
	b := append(m.appendStart(nil), byte(m.Code), m.Subcode)
	return TLV{tlvMapping, append(appendUint16s(b, uint16(len(subs))), subs...)}
}

// appendStart appends the fields that both forms of mapping begin with.
func (m *Mapping) appendStart(b []byte) []byte {
	var flags byte
	if m.WantArrival {
		flags = flagInterface
	}
	return m.appendAddresses(append(appendUint16s(b, m.MTU), m.addressType(), flags))
}

func (r *reader) mappingStart() Mapping {
	mtu, addressType, flags := r.uint16(), r.uint8(), r.uint8()
	return Mapping{MTU: mtu, Interface: r.iface(addressType), WantArrival: flags&flagInterface != 0}
}

func (m *Mapping) appendLabels(b []byte) []byte {
	for i, label := range m.Labels {
		b = mpls.Entry{Label: label, Bottom: i == len(m.Labels)-1}.Append(b) // Its protocol is unknown.
	}
	return b
}

func parseMapping(b []byte) (Mapping, error) {
	r := reader{rest: b}
	m := r.mappingStart()
	m.Code, m.Subcode = ReturnCode(r.uint8()), r.uint8()
	subs, err := splitTLVs(r.take(int(r.uint16())))
	if err != nil || !r.done() {
		return m, errors.New("the downstream mapping is malformed")
	}
	for _, sub := range subs {
		switch {
		case sub.Type == subLabels:
			m.Labels, err = parseMappedLabels(sub)
		case sub.Type == subMultipath && len(sub.Value) < len(NoMultipath):
			err = fmt.Errorf("the multipath data has %d octets", len(sub.Value))
		case sub.Type == subMultipath:
			m.Multipath = sub.Value
		case sub.Type != subFECChange && sub.Type.mandatory():
			err = ErrUnknownSubTLV
		}
		if err != nil {
			return m, err
		}
	}
	return m, nil
}

// Arrival is the Interface and Label Stack TLV (RFC 8029 §3.7): how a request
// reached the router that answers it.
type Arrival struct {
	Interface
	Labels []mpls.Entry
}

func (a *Arrival) tlv() TLV {
	b := a.appendAddresses([]byte{a.addressType(), 0, 0, 0})
	for _, entry := range a.Labels {
		b = entry.Append(b)
	}
	return TLV{tlvArrival, b}
}

func parseArrival(b []byte) (*Arrival, error) {
	r := reader{rest: b}
	addressType := r.uint8()
	a := &Arrival{Interface: r.skip(3).iface(addressType)}
	for len(r.rest) >= mpls.EntrySize {
		a.Labels = append(a.Labels, mpls.ReadEntry(r.take(mpls.EntrySize)))
	}
	if !r.done() {
		return nil, errors.New("the interface and label stack TLV is malformed")
	}
	return a, nil
}
