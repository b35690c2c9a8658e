package loss

// RoundTrip counts the packets that get no answer, where answers have no numbers. What has been sent
// and not answered is either lost or still on its way. So the count rises only as far as is certain,
// and falls again for an answer that was only late.
type RoundTrip struct {
	Counts
	// sent and answered are the totals of the last Note, if begun is set.
	sent, answered uint64
	begun          bool
	// open is how many packets are neither answered nor counted as lost.
	open int64
	// late is how many more than expected have turned out to be on their way at once.
	late int64
}

// Answer is a session's totals as an answer arrives, or soon after.
type Answer struct {
	Sent, Answered uint64
	// InFlight is how many later packets can still be on their way.
	InFlight uint64
	// Outage says that the session has fallen since the last one, and Local that this agent may
	// itself have dropped answers.
	Outage, Local bool
}

// Forget makes the next Answer a new start. The counts go on.
func (r *RoundTrip) Forget() { r.begun = false }

// Note counts what has happened since the last Answer.
func (r *RoundTrip) Note(a Answer) {
	sent, answered := int64(a.Sent-r.sent), int64(a.Answered-r.answered)
	r.sent, r.answered = a.Sent, a.Answered
	if !r.begun {
		r.begun, r.open = true, 0
		return
	}
	r.Received += uint32(answered)
	r.open += sent - answered
	if r.open < 0 {
		r.takeBack(-r.open)
		r.open = 0
	}
	if a.Outage {
		r.late = 0 // It may have another route now.
		a.InFlight = 0
	}
	lost := max(r.open-int64(a.InFlight)-r.late, 0)
	r.open -= lost
	r.Lost += uint32(lost)
	switch {
	case a.Outage:
		r.Outage += uint32(lost)
	case a.Local:
		r.Local += uint32(lost)
	}
}

// takeBack follows answers to packets that were counted as lost. Any beyond those are duplicates.
func (r *RoundTrip) takeBack(answers int64) {
	n := min(answers, int64(r.Lost-r.Outage-r.Local))
	r.Lost -= uint32(n)
	r.late = max(r.late, min(n, 1))
}
