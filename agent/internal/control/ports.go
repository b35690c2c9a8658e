package control

import "github.com/pathpulse/pathpulse/internal/wire/bfd"

// ports hands out UDP source ports. Each session keeps its own for life, and
// ports are shared only when there are more sessions than ports (RFC 5881 §4).
type ports struct {
	users [bfd.SourcePorts]uint16
	total int
	next  int
}

func (p *ports) take() uint16 {
	for int(p.users[p.next]) > p.total/bfd.SourcePorts {
		p.next = (p.next + 1) % bfd.SourcePorts
	}
	i := p.next
	p.users[i]++
	p.total++
	p.next = (i + 1) % bfd.SourcePorts
	return uint16(bfd.FirstSourcePort + i)
}

func (p *ports) release(port uint16) {
	p.users[port-bfd.FirstSourcePort]--
	p.total--
}
