package lspping

import (
	"encoding/binary"
	"errors"
	"slices"

	"github.com/pathpulse/pathpulse/internal/wire/mpls"
)

// The Downstream Mapping TLV (RFC 4379 §3.3) has in fixed places what its successor has in
// sub-TLVs. It has no return code, and its Depth Limit is neither sent nor read.

func (m *Mapping) oldTLV() TLV {
	multipath := m.Multipath
	if multipath == nil {
		multipath = NoMultipath
	}
	information := multipath[len(NoMultipath):]
	b := append(m.appendStart(nil), multipath[0], 0)
	b = append(appendUint16s(b, uint16(len(information))), information...)
	return TLV{tlvOldMapping, m.appendLabels(b)}
}

func parseOldMapping(b []byte) (Mapping, error) {
	r := reader{rest: b}
	m := r.mappingStart()
	m.Old = true
	multipathType := r.uint8()
	information := r.take(int(r.skip(1).uint16()))
	if r.bad {
		return m, errors.New("the downstream mapping is malformed")
	}
	if multipathType != 0 {
		header := binary.BigEndian.AppendUint16([]byte{multipathType}, uint16(len(information)))
		m.Multipath = slices.Concat(header, []byte{0}, information)
	}
	if len(r.rest) == 0 {
		return m, nil
	}
	var err error
	m.Labels, err = parseMappedLabels(TLV{tlvOldMapping, r.rest})
	return m, err
}

// parseOldMappings reads those among a message's TLVs, after all the others. They are ignored on
// a tree (RFC 6425 §3.5), and beside a detailed mapping.
func (m *Message) parseOldMappings(tlvs []TLV) error {
	if len(m.Mappings) > 0 || slices.ContainsFunc(m.FECs, isTree) {
		return nil
	}
	for _, t := range tlvs {
		if t.Type != tlvOldMapping {
			continue
		}
		mapping, err := parseOldMapping(t.Value)
		if err != nil {
			return err
		}
		m.Mappings = append(m.Mappings, mapping)
	}
	return nil
}

func parseMappedLabels(t TLV) (labels mpls.Stack, err error) {
	err = t.each(mpls.EntrySize, 2*mpls.MaxDepth, func(b []byte) { labels = append(labels, mpls.ReadEntry(b).Label) })
	return labels, err
}
