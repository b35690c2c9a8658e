package render

import (
	"fmt"
	"io"
	"sync"
	"time"
)

const (
	redrawEvery = 500 * time.Millisecond
	// logEvery keeps progress from flooding a log.
	logEvery  = 5 * time.Second
	eraseLine = "\r\x1b[K"
)

// Progress says what a command is waiting for. A terminal gets one line, once the
// work has proved slow, which is redrawn and then erased. Anything else gets a
// line for an update now and then.
type Progress struct {
	w        io.Writer
	terminal bool
	started  time.Time

	mu     sync.Mutex
	text   string
	timer  *time.Timer // nil unless redrawing
	drawn  bool
	logged time.Time
}

// Busy starts to show progress. Stop it before printing anything else.
func Busy(w io.Writer, text string) *Progress { return busy(w, isTerminal(w), text) }

func busy(w io.Writer, terminal bool, text string) *Progress {
	p := &Progress{w: w, terminal: terminal, started: time.Now(), text: Printable(text)}
	p.mu.Lock()
	defer p.mu.Unlock()
	if terminal {
		p.timer = time.AfterFunc(redrawEvery, p.redraw)
	}
	return p
}

func (p *Progress) redraw() {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.timer != nil {
		// A line that wrapped could not be erased.
		fmt.Fprintf(p.w, "%s%.70s (%s)", eraseLine, p.text, time.Since(p.started).Truncate(time.Second))
		p.drawn = true
		p.timer.Reset(redrawEvery)
	}
}

// Update says how far the work has come.
func (p *Progress) Update(text string) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.text = Printable(text); !p.terminal && time.Since(p.logged) >= logEvery {
		fmt.Fprintln(p.w, p.text)
		p.logged = time.Now()
	}
}

// Stop ends it.
func (p *Progress) Stop() {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.timer != nil {
		p.timer.Stop()
	}
	if p.drawn {
		fmt.Fprint(p.w, eraseLine)
	}
	p.timer, p.drawn = nil, false
}
