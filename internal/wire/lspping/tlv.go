package lspping

import (
	"encoding/binary"
	"fmt"
	"slices"
)

const tlvHeaderSize = 4

// TLV is a TLV or sub-TLV that is not decoded further.
type TLV struct {
	Type  TLVType
	Value []byte
}

// append encodes the TLV. Its length leaves out its own padding (RFC 8029 §3).
func (t TLV) append(b []byte) []byte {
	b = binary.BigEndian.AppendUint16(b, uint16(t.Type))
	b = binary.BigEndian.AppendUint16(b, uint16(len(t.Value)))
	b = append(b, t.Value...)
	return append(b, make([]byte, -len(t.Value)&3)...)
}

func appendTLVs(b []byte, tlvs []TLV) []byte {
	for _, t := range tlvs {
		b = t.append(b)
	}
	return b
}

// splitTLVs cuts b into TLVs, copying their values. The last one may lack its
// padding: some routers leave it out, and nothing is ambiguous.
func splitTLVs(b []byte) ([]TLV, error) {
	var tlvs []TLV
	for len(b) > 0 {
		if len(b) < tlvHeaderSize {
			return nil, fmt.Errorf("%d stray octets follow the last TLV", len(b))
		}
		typ, size := TLVType(binary.BigEndian.Uint16(b)), int(binary.BigEndian.Uint16(b[2:]))
		b = b[tlvHeaderSize:]
		if size > len(b) {
			return nil, fmt.Errorf("TLV %d claims %d octets and has %d", typ, size, len(b))
		}
		tlvs = append(tlvs, TLV{typ, slices.Clone(b[:size])})
		b = b[min(len(b), size+(-size&3)):]
	}
	return tlvs, nil
}

func (t TLV) wantSize(size int) error {
	if len(t.Value) != size {
		return fmt.Errorf("TLV %d has %d octets, not %d", t.Type, len(t.Value), size)
	}
	return nil
}
