package measured

import (
	"time"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/controller/internal/monitor/paths"
	"github.com/pathpulse/pathpulse/controller/internal/monitor/view"
	"github.com/pathpulse/pathpulse/internal/network/trend"
)

// record has the numbers of one path.
type record struct {
	path *paths.Path
	// sides are the near end and the far one.
	sides  [2]side
	series trend.Series
	digest digest
}

// side is the last that an end has reported.
type side struct {
	// session is the name that its agent gave it.
	session string
	loss    bus.Loss
	delay   bus.Delay
	size    bus.Size
	heard   time.Time
	shown   bool
}

// ways returns the direction away from one of its sides, and the one towards it.
func (r *record) ways(side int) (away, towards trend.Way) {
	if atStart := (side == 0) != r.path.Reversed; atStart {
		return trend.Forward, trend.Return
	}
	return trend.Return, trend.Forward
}

func (r *record) take(atFar bool, m *bus.Measurement, now time.Time) Reading {
	i := 0
	if atFar {
		i = 1
	}
	s := &r.sides[i]
	reading := Reading{Path: r.path, AtFar: atFar, Measurement: *m}
	if s.session != m.Name { // It is another session, whatever its Run.
		*s = side{session: m.Name}
	} else {
		reading.Counted, reading.Since = countedBetween(s.loss, m.Loss), s.heard
	}
	// What was counted over a longer silence cannot be put into any one step.
	if _, towards := r.ways(i); m.Loss.Run != 0 && now.Sub(s.heard) <= kept {
		r.series.Count(towards, reading.Counted.Received, reading.Counted.InTransit(), now)
	}
	s.loss, s.delay, s.size = m.Loss, m.Delay, m.Size
	s.heard, s.shown = now, true
	if d := r.delay(); d.Probes > 0 {
		r.series.Time(trend.Delay{RoundTrip: d.RoundTrip, ForwardChange: d.ForwardChange, ReturnChange: d.ReturnChange}, now)
	}
	return reading
}

// delay returns that of the near end's probes, or else of the far end's, as seen from the start.
func (r *record) delay() bus.Delay {
	for i := range r.sides {
		if s := &r.sides[i]; s.shown && s.delay.Probes > 0 {
			d := s.delay
			if away, _ := r.ways(i); away == trend.Return {
				d.ForwardChange, d.ReturnChange = d.ReturnChange, d.ForwardChange
				d.Forward, d.Return = d.Return, d.Forward
			}
			return d
		}
	}
	return bus.Delay{}
}

// show hands the path its figures.
func (r *record) show(now time.Time) {
	owner, ok := r.path.Owner().(Shown)
	if !ok {
		return
	}
	f := &view.Figures{Delay: r.delay()}
	for i := range r.sides {
		s := &r.sides[i]
		if !s.shown {
			continue
		}
		away, towards := r.ways(i)
		f.Size[away] = s.size
		if s.loss.Run != 0 {
			loss := view.Loss{Counted: true, Lost: s.loss.Lost, Received: s.loss.Received}
			loss.Recent, loss.HasRecent = r.series.Recent(towards, now)
			f.Loss[towards] = loss
		}
	}
	r.digest = digestOf(f)
	if *f == (view.Figures{}) {
		f = nil
	} else {
		f.RoundTrip = r.path.IsRoundTrip()
	}
	owner.ShowFigures(f)
}
