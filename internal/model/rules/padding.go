package rules

import "github.com/pathpulse/pathpulse/internal/yangdata/yangtree"

// MaxPDUSize leaves room for any headers in the largest frame that an agent reads.
const MaxPDUSize = 9400

// PDUSize checks the size that an entry's packets are padded to (RFC 9764).
func PDUSize(at yangtree.Path, size uint16) error {
	if size > MaxPDUSize {
		return yangtree.Errorf(at.Child("pdu-size"), "%d is too large: it is the UDP payload in bytes, and at most %d", size, MaxPDUSize)
	}
	return nil
}
