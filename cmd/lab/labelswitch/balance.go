package labelswitch

import (
	"crypto/sha256"
	"encoding/binary"

	"github.com/pathpulse/pathpulse/internal/wire/mpls"
)

// outputs returns those that take a packet.
func (r *Rule) outputs(p packet) []Output {
	if r.Balance == "" || len(r.Outputs) < 2 {
		return r.Outputs
	}
	sum := sha256.Sum256(append([]byte(r.Balance), p.flow()...))
	i := int(binary.BigEndian.Uint16(sum[:])) % len(r.Outputs)
	return r.Outputs[i : i+1]
}

// flow returns the packet's entropy label, or else its IP addresses.
func (p packet) flow() []byte {
	b, entry := p.rest, p.top
	for !entry.Bottom {
		indicated := entry.Label == mpls.EntropyIndicator
		if entry, b = mpls.ReadEntry(b), b[mpls.EntrySize:]; indicated {
			return binary.BigEndian.AppendUint32(nil, uint32(entry.Label))
		}
	}
	switch {
	case p.ipVersion == 4 && len(b) >= 20:
		return b[12:20]
	case p.ipVersion == 6 && len(b) >= 40:
		return b[8:40]
	}
	return nil
}
