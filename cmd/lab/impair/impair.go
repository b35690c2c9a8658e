// Package impair makes one direction of a lab's link lose, delay or limit its frames. It
// does so in a relay between two ports, which needs neither root nor netem.
package impair

import (
	"math/rand/v2"
	"strconv"
	"strings"
	"time"
)

// MaxDelay is the longest that a link can hold a frame.
const MaxDelay = 10 * time.Second

// ethernetHeader is the part of a frame that an MTU does not count.
const ethernetHeader = 14

// Impairment is what a link does to the frames that one end sends. The zero value does nothing.
type Impairment struct {
	// LossPercent is the chance that a frame is dropped, from 0 to 100.
	LossPercent float64 `json:"loss-percent,omitempty"`
	// DelayMicroseconds is how long each frame is held.
	DelayMicroseconds int64 `json:"delay-microseconds,omitempty"`
	// MTU, unless zero, is the size of the largest packet that passes, labels included.
	MTU int `json:"mtu,omitempty"`
}

func (i Impairment) delay() time.Duration {
	return time.Duration(i.DelayMicroseconds) * time.Microsecond
}

// String lists its parts, as in "1% loss, 20ms delay". It is empty for the zero value.
func (i Impairment) String() string {
	var parts []string
	if i.LossPercent > 0 {
		parts = append(parts, strconv.FormatFloat(i.LossPercent, 'f', -1, 64)+"% loss")
	}
	if i.DelayMicroseconds > 0 {
		parts = append(parts, i.delay().String()+" delay")
	}
	if i.MTU > 0 {
		parts = append(parts, "MTU "+strconv.Itoa(i.MTU))
	}
	return strings.Join(parts, ", ")
}

// Counters count frames of every protocol, since a direction was first impaired.
type Counters struct {
	Passed uint64 `json:"passed"`
	// Dropped were lost at random, and TooLarge were over the MTU.
	Dropped  uint64 `json:"dropped"`
	TooLarge uint64 `json:"too-large"`
	// Overrun were lost because the relay could not keep up.
	Overrun uint64 `json:"overrun"`
}

// fate is what becomes of one frame.
type fate int

const (
	passes fate = iota
	dropped
	tooLarge
)

// line decides the fate of each frame, and how long it is held. It has no I/O and no clock.
type line struct {
	Impairment
	random *rand.Rand
	// A delay grows from startDelay, which it was at the time of the last change.
	changed    time.Time
	startDelay time.Duration
}

func (l *line) set(i Impairment, now time.Time) {
	l.startDelay = l.delayAt(now)
	l.changed = now
	l.Impairment = i
}

// delayAt returns how long to hold a frame. A delay builds up as in a queue that fills, at half
// the speed of the clock. A step would be a silence of that length, and would bring sessions down.
func (l *line) delayAt(now time.Time) time.Duration {
	return min(l.delay(), l.startDelay+now.Sub(l.changed)/2)
}

// judge takes the size of a frame with its Ethernet header.
func (l *line) judge(size int) fate {
	switch {
	case l.MTU > 0 && size-ethernetHeader > l.MTU:
		return tooLarge
	case l.random.Float64()*100 < l.LossPercent:
		return dropped
	}
	return passes
}
