package prober

import (
	"context"
	"net/netip"
	"slices"
	"time"

	"github.com/pathpulse/pathpulse/internal/rpc/probe"
)

// crowd is how many tails may answer at once. More are asked to spread their
// replies (RFC 6425 §3.3), which then says nothing about the round trip.
const crowd = 100

func (p *Prober) ping(ctx context.Context, count int, interval time.Duration, emit func(*probe.Answer) error) error {
	var due <-chan time.Time
	for sequence := 1; sequence <= count; sequence++ {
		if sequence > 1 {
			select {
			case <-ctx.Done():
				return context.Cause(ctx)
			case <-due:
			}
		}
		due = time.After(interval)
		s := p.wholeShot()
		if err := p.fire(ctx, []*shot{s}, p.allAnswered); err != nil {
			return err
		}
		for _, a := range p.answers(s) {
			a.Sequence = sequence
			if err := emit(a); err != nil {
				return err
			}
		}
	}
	return nil
}

// wholeShot goes into every branch.
func (p *Prober) wholeShot() *shot {
	s := &shot{message: p.request(), branches: slices.Clone(p.target.Branches), destination: p.target.Destination}
	if len(p.target.Tails) > crowd {
		s.message.Jitter = p.timeout / 2
	}
	return s
}

func (p *Prober) allAnswered(s *shot) bool {
	tails := p.target.Tails
	return !p.target.Tree || len(tails) > 0 && len(s.replies) >= len(tails) && len(p.silentTails(s.replies)) == 0
}

func (p *Prober) silentTails(replies []Reply) []netip.Addr {
	heard := map[netip.Addr]bool{}
	for _, r := range replies {
		heard[r.From] = true
	}
	return slices.DeleteFunc(slices.Clone(p.target.Tails), func(tail netip.Addr) bool { return heard[tail] })
}

// answers returns a shot's replies, and a loss for each that is missing.
func (p *Prober) answers(s *shot) (all []*probe.Answer) {
	slices.SortStableFunc(s.replies, func(a, b Reply) int { return a.From.Compare(b.From) })
	for _, r := range s.replies {
		all = append(all, s.answer(r))
	}
	for _, tail := range p.silentTails(s.replies) {
		a := s.lost()
		a.From, all = tail, append(all, a)
	}
	if len(all) == 0 {
		return []*probe.Answer{s.lost()}
	}
	return all
}
