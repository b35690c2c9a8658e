package control

import "time"

// pacerTick is the shortest time between two bursts of echo requests.
const pacerTick = 10 * time.Millisecond

// pacer spreads out the echo requests of all sessions. Routers police LSP Ping,
// and a burst from a large commit or a cut would mostly be dropped.
type pacer struct {
	// waiting holds turns, each of which reports whether it sent anything.
	waiting []func() bool
	timer   timer
}

// pace queues a turn. It is never taken before pace returns.
func (p *Plane) pace(turn func() bool) {
	p.pacer.waiting = append(p.pacer.waiting, turn)
	if !p.pacer.timer.running() {
		p.pacer.timer.set(p, 0, p.burst)
	}
}

func (p *Plane) burst() {
	gap := time.Second / time.Duration(p.config.Limits.IngressEchoRate)
	var used time.Duration
	for len(p.pacer.waiting) > 0 && used < pacerTick {
		turn := p.pacer.waiting[0]
		p.pacer.waiting[0] = nil
		p.pacer.waiting = p.pacer.waiting[1:]
		if turn() {
			used += gap
		}
	}
	if used > 0 {
		p.pacer.timer.set(p, used, p.burst)
	}
}
