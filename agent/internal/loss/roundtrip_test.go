package loss

import "testing"

func TestUnansweredPacketsAreLostOnlyOnceTheyCannotBeOnTheirWay(t *testing.T) {
	var r RoundTrip
	for i, step := range []struct {
		Answer
		want Counts
	}{
		{Answer{Sent: 9, Answered: 1}, Counts{}},
		{Answer{Sent: 12, Answered: 2, InFlight: 2}, Counts{Received: 1}},
		{Answer{Sent: 12, Answered: 4, InFlight: 2}, Counts{Received: 3}},
		{Answer{Sent: 15, Answered: 5}, Counts{Received: 4, Lost: 2}},
		{Answer{Sent: 15, Answered: 6}, Counts{Received: 5, Lost: 1}}, // One was only late.
		{Answer{Sent: 17, Answered: 7}, Counts{Received: 6, Lost: 1}}, // So the next may be too.
		{Answer{Sent: 27, Answered: 9, Outage: true}, Counts{Received: 8, Lost: 10, Outage: 9}},
		{Answer{Sent: 30, Answered: 10, Local: true}, Counts{Received: 9, Lost: 12, Outage: 9, Local: 2}},
		{Answer{Sent: 30, Answered: 20}, Counts{Received: 19, Lost: 11, Outage: 9, Local: 2}}, // Duplicates take back no more than that.
	} {
		if r.Note(step.Answer); r.Counts != step.want {
			t.Fatalf("step %d: got %+v, want %+v", i, r.Counts, step.want)
		}
	}
}
