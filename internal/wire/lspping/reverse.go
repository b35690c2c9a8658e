package lspping

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"github.com/pathpulse/pathpulse/internal/wire/mpls"
)

// Path is a way back, as the BFD Reverse Path TLV (RFC 9612) and the Reply Path
// TLV (RFC 7110) name it. At most one field is set; with none, it is no path.
type Path struct {
	// FECs are a stack, top first, whose last entry names the LSP.
	FECs []FEC
	// Labels and Segments are explicit, as draft-mirsky-mpls-bfd-directed
	// has them: an SR-MPLS label stack, and an SRv6 segment list.
	Labels   mpls.Stack
	Segments []netip.Addr
}

// MaxSegments bounds an SRv6 segment list.
const MaxSegments = 16

// CodePoints are the sub-TLV types of the explicit forms, which have none assigned.
type CodePoints struct {
	Labels, Segments TLVType
}

// Empty reports whether there is no path.
func (p *Path) Empty() bool { return len(p.FECs)+len(p.Labels)+len(p.Segments) == 0 }

func (p *Path) String() string {
	switch {
	case len(p.FECs) > 0:
		return p.FECs[len(p.FECs)-1].String()
	case len(p.Labels) > 0:
		return "labels " + p.Labels.String()
	case len(p.Segments) > 0:
		return "segments " + strings.Trim(fmt.Sprint(p.Segments), "[]")
	}
	return ""
}

// SubTLVs encodes the path.
func (p *Path) SubTLVs(codes CodePoints) SubTLVs {
	tlvs := SubTLVs{}
	for _, fec := range p.FECs {
		tlvs = append(tlvs, fec.subTLV())
	}
	var b []byte
	for i, label := range p.Labels {
		b = mpls.Entry{Label: label, Bottom: i == len(p.Labels)-1, TTL: 255}.Append(b)
	}
	for _, segment := range p.Segments {
		b = append(b, segment.AsSlice()...)
	}
	switch {
	case len(p.Labels) > 0:
		tlvs = append(tlvs, TLV{codes.Labels, b})
	case len(p.Segments) > 0:
		tlvs = append(tlvs, TLV{codes.Segments, b})
	}
	return tlvs
}

// SubTLVs is a path that is still encoded, so that it can be sent back as it came.
type SubTLVs []TLV

// multicastTypes are the FECs of multipoint LSPs, including those not understood.
var multicastTypes = []TLVType{fecRSVPTree4, fecRSVPTree6, fecMLDP, fecMLDPMesh, 29, 30, 37, fecSRTree}

// ErrMulticast is the error for a multipoint FEC where a way back is wanted.
var ErrMulticast = errors.New("a multicast FEC is no return path")

// Path decodes the sub-TLVs. An explicit form counts only if it is the first, and
// then the others are ignored.
func (s SubTLVs) Path(codes CodePoints) (p Path, err error) {
	switch {
	case slices.ContainsFunc(s, func(t TLV) bool { return slices.Contains(multicastTypes, t.Type) }):
		return p, ErrMulticast
	case len(s) > 0 && s[0].Type == codes.Labels:
		err = s[0].each(mpls.EntrySize, mpls.MaxDepth, func(b []byte) { p.Labels = append(p.Labels, mpls.ReadEntry(b).Label) })
	case len(s) > 0 && s[0].Type == codes.Segments:
		err = s[0].each(int(ipv6), MaxSegments, func(b []byte) { p.Segments = append(p.Segments, netip.AddrFrom16([16]byte(b))) })
	default:
		p.FECs, err = fecsOf(s)
	}
	return p, err
}

// each calls f for the items of a value that is a list.
func (t TLV) each(size, most int, f func([]byte)) error {
	if n := len(t.Value); n == 0 || n%size != 0 || n > size*most {
		return fmt.Errorf("sub-TLV %d has %d octets, and not 1 to %d items of %d", t.Type, n, most, size)
	}
	for item := range slices.Chunk(t.Value, size) {
		f(item)
	}
	return nil
}

// PathCode says what became of a Reply Path TLV (RFC 7110 §4.2).
type PathCode uint16

// The codes that are sent.
const (
	PathMalformed     PathCode = 1
	PathNotUnderstood PathCode = 2
	PathUsed          PathCode = 3
	PathNotFoundIP    PathCode = 5
)

// The flags of a Reply Path TLV. Each asks for a path without naming it.
const (
	PathBidirectional = 0x1
	PathAlternative   = 0x2
)

// ReplyPath is the Reply Path TLV.
type ReplyPath struct {
	Code  PathCode
	Flags uint16
	Path  SubTLVs
}

func (p *ReplyPath) tlv() TLV {
	return TLV{TLVReplyPath, appendTLVs(appendUint16s(nil, uint16(p.Code), p.Flags), p.Path)}
}

// parseReplyPath leaves a fault within the TLV for its own code to report.
func parseReplyPath(b []byte) *ReplyPath {
	if len(b) < 4 {
		return &ReplyPath{Code: PathMalformed, Flags: PathBidirectional | PathAlternative}
	}
	p := &ReplyPath{Code: PathCode(binary.BigEndian.Uint16(b)), Flags: binary.BigEndian.Uint16(b[2:])}
	var err error
	if p.Path, err = splitTLVs(b[4:]); err != nil {
		return parseReplyPath(nil)
	}
	return p
}

// Malformed reports whether the TLV contradicts itself, or could not be read.
func (p *ReplyPath) Malformed() bool { return ^p.Flags&(PathBidirectional|PathAlternative) == 0 }

// Check refuses code points that could be taken for anything else.
func (c CodePoints) Check() error {
	if c.Labels == c.Segments || fecParsers[c.Labels] != nil || fecParsers[c.Segments] != nil ||
		slices.Contains(multicastTypes, c.Labels) || slices.Contains(multicastTypes, c.Segments) {
		return errors.New("the two sub-TLV types must differ, and neither may be that of a FEC")
	}
	return nil
}
