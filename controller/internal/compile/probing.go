package compile

import (
	"time"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/controller/internal/intended"
	"github.com/pathpulse/pathpulse/gen/model"
)

// The intervals that an agent takes, and uses if it is given none.
const (
	leastDelayInterval, usualDelayInterval, longestDelayInterval = 100 * time.Millisecond, time.Second, time.Minute
	usualSizeInterval, longestSizeInterval                       = time.Minute, 24 * time.Hour
)

// Probing is what a profile says about measuring the delay and the size of links and paths.
type Probing struct {
	delay, size                 model.E_PathpulseNetwork_Measure
	delayInterval, sizeInterval time.Duration
}

func readProbing(r Ref, in *model.PathpulseNetwork_Network_Profiles) (p Probing, err error) {
	p.delay, p.size = in.GetDelay().GetMeasure(), in.GetSize().GetMeasure()
	text := in.GetDelay().GetInterval()
	p.delayInterval, err = time.ParseDuration(text)
	if err != nil || p.delayInterval < leastDelayInterval || p.delayInterval > longestDelayInterval || p.delayInterval%time.Millisecond != 0 {
		return p, r.Refuse("delay/interval", "%s is not a whole number of milliseconds from 100ms to 60s", text)
	}
	text = in.GetSize().GetInterval()
	p.sizeInterval, err = time.ParseDuration(text)
	if err != nil || p.sizeInterval < time.Second || p.sizeInterval > longestSizeInterval || p.sizeInterval%time.Second != 0 {
		return p, r.Refuse("size/interval", "%s is not a whole number of seconds from 1s to 24h", text)
	}
	return p, nil
}

// DelayLeaves returns measure-delay and delay-interval for the entry at a node whose probes go to
// another. An older agent reflects none, even if asked to.
func (p Probing) DelayLeaves(from, to *intended.Node) (measure *bool, milliseconds *uint32) {
	reflects := to.Has(bus.STAMP) || !to.HasAgent() && p.delay == model.PathpulseNetwork_Measure_always
	if !from.Has(bus.STAMP) || !reflects || p.delay == model.PathpulseNetwork_Measure_never {
		return nil, nil
	}
	if p.delayInterval != usualDelayInterval {
		milliseconds = new(uint32(p.delayInterval.Milliseconds()))
	}
	return new(true), milliseconds
}

// SizeLeaves returns try-size and size-interval for the entry at a node, if all the nodes that the
// trials need have a feature. An LSP's need only its ingress, since any egress answers LSP Ping.
func (p Probing) SizeLeaves(feature bus.Feature, needed ...*intended.Node) (try *bool, seconds *uint32) {
	for _, node := range needed {
		if !node.Has(feature) || p.size == model.PathpulseNetwork_Measure_never {
			return nil, nil
		}
	}
	if p.sizeInterval != usualSizeInterval {
		seconds = new(uint32(p.sizeInterval / time.Second))
	}
	return new(true), seconds
}

// TriesAnyTail reports whether a tree is tried whatever its tails are.
func (p Probing) TriesAnyTail() bool { return p.size == model.PathpulseNetwork_Measure_always }
