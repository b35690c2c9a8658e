package correlate

import (
	"slices"
	"time"

	"github.com/pathpulse/pathpulse/internal/network"
)

// The channels of a site fail one after another. An incident tells of the first few recounts at once,
// and of further ones at intervals. Any other change is told at once.
const (
	freeRecounts    = 2
	recountInterval = time.Second
)

// pace is how an incident has told of its recounts.
type pace struct {
	// told is when it last told of anything, and recounts how many have followed each other closely.
	told     time.Time
	recounts int
	// owed says that one has been held back.
	owed bool
}

// admits reports whether to tell of an incident now.
func (p *pace) admits(news, onlyRecount bool, clock *clock) bool {
	switch {
	case !news && !p.owed:
		return false
	case news && !onlyRecount, !p.owed && clock.now.Sub(p.told) >= recountInterval:
		p.recounts = 0
	case p.recounts < freeRecounts:
		p.recounts++
	case !clock.reached(p.told.Add(recountInterval)):
		p.owed = true
		return false
	}
	p.told, p.owed = clock.now, false
	return true
}

// onlyRecounts reports whether an incident of tails has kept its verdict, and all its other paths.
func onlyRecounts(was, is *Incident) bool {
	sameVerdict := was.Cause == is.Cause && was.Rating == is.Rating && was.Traffic == is.Traffic &&
		slices.Equal(was.Suspects, is.Suspects) && slices.Equal(was.SilencedBy, is.SilencedBy)
	if !sameVerdict {
		return false
	}
	tails, others := was.countPaths()
	_, othersNow := is.countPaths()
	return tails > 0 && others == othersNow
}

func (in *Incident) countPaths() (tails, others int) {
	for _, ids := range [...][]network.PathID{in.Paths, in.ReturnLost} {
		for _, id := range ids {
			if id.Tail != "" {
				tails++
			} else {
				others++
			}
		}
	}
	return tails, others
}
