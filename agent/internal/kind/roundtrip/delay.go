package roundtrip

import (
	"time"

	"github.com/pathpulse/pathpulse/agent/internal/gauge/delay"
	"github.com/pathpulse/pathpulse/agent/internal/timer"
	"github.com/pathpulse/pathpulse/bus"
)

// followTiming times the round trip while the session is Up, if its config asks for that.
func (s *Session) followTiming() {
	switch wanted := s.Up() && s.Config().DelayInterval > 0; {
	case wanted && !s.timing.Running():
		s.TimeRoundTrip() // Any result is from before the session fell.
		s.timeLater()
	case !wanted && s.timing.Running():
		s.timing.Stop()
		s.delays = delay.Estimator{}
		s.set.env.Sessions.Measured.SetDelay(s.set.kind, s.Name(), bus.Delay{})
	}
}

// timeLater sends no more timed packets than periodic ones.
func (s *Session) timeLater() {
	s.timing.Set(s.set.env.Timers, timer.Jittered(max(s.Config().DelayInterval, s.Report().TxInterval)), func() {
		if took := s.TimeRoundTrip(); took > 0 {
			s.post(took)
		}
		s.timeLater()
	})
}

// post leaves out all that the estimator says of either direction.
func (s *Session) post(roundTrip time.Duration) {
	const unsynchronised = -1
	s.delays.Add(delay.Sample{RoundTrip: roundTrip})
	d := s.delays.Figures(unsynchronised, 0)
	s.set.env.Sessions.Measured.SetDelay(s.set.kind, s.Name(), bus.Delay{Probes: d.Probes, RoundTrip: d.RoundTrip, Variation: d.Variation})
}
