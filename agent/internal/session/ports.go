package session

import "github.com/pathpulse/pathpulse/internal/wire/bfd"

// ports hands out UDP source ports. Each session keeps its own for life, and
// ports are shared only when there are more sessions than ports (RFC 5881 §4).
type ports struct {
	users [bfd.SourcePorts]uint16
	total int
	last  int // The first port is taken last: tcpdump reads it as a vendor's protocol.
}

func (p *ports) take() uint16 {
	for {
		p.last = (p.last + 1) % bfd.SourcePorts
		if int(p.users[p.last]) <= p.total/bfd.SourcePorts {
			return p.claim(uint16(bfd.FirstSourcePort + p.last))
		}
	}
}

func (p *ports) claim(port uint16) uint16 {
	p.users[port-bfd.FirstSourcePort]++
	p.total++
	return port
}

func (p *ports) release(port uint16) {
	p.users[port-bfd.FirstSourcePort]--
	p.total--
}
