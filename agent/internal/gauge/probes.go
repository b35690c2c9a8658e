package gauge

import "github.com/pathpulse/pathpulse/internal/wire/stamp"

// probes are the packets of a trial between two agents: padded STAMP probes, which are answered
// without the padding.
type probes struct {
	line *line
	sent []stamp.Timestamp
}

func (s *probes) least(way *Way) int {
	probe := stamp.Probe{TLVs: s.line.path.probeTLVs(way, true, 0)}
	return len(way.Append(nil, probe.Append(nil)))
}

func (*probes) step() int { return 1 }

func (s *probes) send(way *Way, number, padding int) error {
	p := s.line.path
	sent, err := p.all.sendProbe(way, awaited{path: p, line: s.line, shot: number}, padding)
	s.sent = append(s.sent, sent)
	return err
}

// takeErrors has nothing to do. Routers send no ICMP about what is in an associated channel.
func (*probes) takeErrors() {}

func (s *probes) close() {
	for _, sent := range s.sent {
		delete(s.line.path.all.sender.awaited, sent)
	}
}
