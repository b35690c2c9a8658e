package grey

import (
	"math"
	"slices"
)

// sinceOnset shortens a window to the time since the loss at a site last grew beyond doubt. Its
// figure would else be watered down by the time before.
func (fit *lossFit) sinceOnset(at place, w *window) *window {
	if at.site == nil {
		return w
	}
	sentSince := func(c *checkpoint) float64 {
		sent := c.sentSince(at.site)
		return sent.sure + sent.maybe
	}
	rest := fit.losses.since(w.from)
	var allLost, lost float64
	for _, p := range w.passages(at) {
		allLost += p.lost
	}
	allSent := sentSince(w.from)

	onset, surest := w.from, float64(excessLevel)
	for _, c := range slices.Backward(fit.losses.checkpoints) {
		if c.round <= w.from.round {
			break
		}
		for ; len(rest) > 0 && rest[len(rest)-1].round >= c.round; rest = rest[:len(rest)-1] {
			if l := rest[len(rest)-1]; at.concerns(l.leg) {
				lost += float64(l.lost)
			}
		}
		sent := sentSince(c)
		if fit.now.Sub(c.at) <= burstRounds*roundTime || lost < leastLost || lost*allSent <= allLost*sent {
			continue
		}
		if level := fitOfRate(lost, sent) + fitOfRate(allLost-lost, allSent-sent) - fitOfRate(allLost, allSent); level > surest {
			onset, surest = c, level
		}
	}
	return fit.window(onset)
}

// fitOfRate is the log-likelihood of some losses at their own rate, but for terms that no rate changes.
func fitOfRate(lost, sent float64) float64 {
	if lost <= 0 {
		return 0
	}
	return lost * math.Log(lost/max(sent, lost))
}
