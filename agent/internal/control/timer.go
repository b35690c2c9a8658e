package control

import "time"

// timer calls a function under the Plane's mutex. Unlike a time.Timer, it never
// calls one that has been replaced or stopped.
type timer struct {
	pending *time.Timer
}

func (t *timer) set(p *Plane, d time.Duration, f func()) {
	t.stop()
	var this *time.Timer
	this = time.AfterFunc(d, func() {
		p.mu.Lock()
		defer p.mu.Unlock()
		if t.pending == this {
			t.pending = nil
			f()
		}
	})
	t.pending = this
}

func (t *timer) stop() {
	if t.pending != nil {
		t.pending.Stop()
		t.pending = nil
	}
}

func (t *timer) running() bool { return t.pending != nil }
