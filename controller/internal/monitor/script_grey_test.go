package monitor_test

import (
	"maps"
	"strconv"
	"strings"
	"time"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/internal/testkit/netsim"
)

func init() {
	maps.Copy(settingVerbs, map[string]verb{
		"measure": func(p *player, a *arguments) {
			p.moving.measure()
			p.moving.Probes = a.choose("all", "loss")
		},
		"background-loss": func(p *player, a *arguments) { p.moving.Background = float64(shareOf(a.word("a percentage"))) },
		"mtu":             func(_ *player, a *arguments) { a.movingLink().MTU = uint32(a.number()) },
	})
	maps.Copy(movingVerbs, map[string]verb{
		"impair":   impair,
		"drop-own": func(_ *player, a *arguments) { a.router().Agent.DropsOwn = a.choose("begins", "ends") },
	})
}

// measure has the agents publish their numbers.
func (m *moving) measure() {
	m.Measured = func(message *bus.Measurements) { m.s.monitor.Measurements(message, m.s.now) }
}

func impair(p *player, a *arguments) {
	if p.moving.Measured == nil {
		failf("`measure` must come first")
	}
	link := a.movingLink()
	var senders []*netsim.Router
	if a.has("from") {
		senders = append(senders, p.moving.Router(a.hopOf(link.Name).From))
	}
	var how struct {
		Loss         share
		Delay, Noise duration
		Hole         uint32
	}
	if !a.has("none") {
		a.fields(&how)
	}
	link.Impair(netsim.Impairment{Loss: float64(how.Loss), Delay: time.Duration(how.Delay), Noise: time.Duration(how.Noise), Hole: how.Hole}, senders...)
}

// share is a field such as 5%.
type share float64

func (s *share) UnmarshalText(text []byte) error {
	return attempt(func() { *s = shareOf(string(text)) })
}

func shareOf(text string) share {
	percent, err := strconv.ParseFloat(strings.TrimSuffix(text, "%"), 64)
	failOn(err)
	return share(percent / 100)
}
