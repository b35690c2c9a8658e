package supervisor

import (
	"context"
	"errors"
	"fmt"

	"github.com/pathpulse/pathpulse/cmd/lab/control"
	"github.com/pathpulse/pathpulse/cmd/lab/fabric"
	"github.com/pathpulse/pathpulse/cmd/lab/impair"
)

// impair replaces the impairment of one direction of a link. It needs the supervisor's mutex.
func (s *supervisor) impair(ctx context.Context, d fabric.Direction, i impair.Impairment) error {
	if s.relays[d] == nil {
		if s.closing {
			return errors.New("the lab is ending")
		}
		relay, err := s.insertRelay(d)
		if err != nil {
			return fmt.Errorf("link %q: %w", d.Link, err)
		}
		s.relays[d] = relay
		s.tasks.Go(func() error { return relay.Run(ctx) })
	}
	s.relays[d].Set(i)
	return nil
}

func (s *supervisor) insertRelay(d fabric.Direction) (*impair.Relay, error) {
	detour, err := s.fabric.AddDetour(d)
	if err != nil {
		return nil, err
	}
	relay, err := impair.Open(detour.Index)
	if err != nil {
		return nil, err
	}
	if err := detour.Divert(); err != nil {
		relay.Close()
		return nil, err
	}
	return relay, nil
}

// endImpairment needs the supervisor's mutex.
func (s *supervisor) endImpairment(d fabric.Direction) {
	if relay := s.relays[d]; relay != nil {
		relay.Set(impair.Impairment{})
	}
}

// describeImpairment needs the supervisor's mutex.
func (s *supervisor) describeImpairment(d fabric.Direction, status *control.Link) {
	if relay := s.relays[d]; relay != nil {
		impairment, counters := relay.State()
		status.Impairments = append(status.Impairments, control.Impaired{From: d.From, Impairment: impairment, Counters: counters})
	}
}
