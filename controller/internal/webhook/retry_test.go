package webhook

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

// refusing has the servers answer 500 to the messages whose ids have some words.
func (w *world) refusing(words string) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.refuse = func(id string) bool { return strings.Contains(id, words) }
}

func (w *world) mend() {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.refuse, w.script = nil, nil
}

func (w *world) took(want ...string) {
	w.t.Helper()
	synctest.Wait()
	w.mu.Lock()
	defer w.mu.Unlock()
	if !slices.Equal(w.taken, want) {
		w.t.Errorf("the receiver took %q, want %q", w.taken, want)
	}
}

// faulty checks which webhooks have a fault. One that cannot be told has a question mark.
func (w *world) faulty(want ...string) {
	w.t.Helper()
	synctest.Wait()
	var got []string
	for _, f := range w.Faults() {
		if f.Unknown {
			f.Subject += "?"
		}
		got = append(got, f.Subject)
	}
	if !slices.Equal(got, want) {
		w.t.Errorf("at %v the faults are %q, want %q", time.Since(w.began), got, want)
	}
}

func TestNothingIsLostToAShortMisconfiguration(t *testing.T) {
	for _, code := range []string{"307", "400", "401", "404", "413", "501"} {
		inWorld(t, Config{Targets: one}, func(w *world) {
			w.send("A1 open")
			w.answer(slices.Repeat([]string{code}, 100)...)
			w.send("A1 closed", "A2 open", "A2 closed")
			w.pass(8 * time.Second)
			w.faulty("a")
			w.mend()
			w.pass(12 * time.Second)
			w.faulty()
			w.mu.Lock()
			defer w.mu.Unlock()
			if len(w.taken) != 4 || !slices.Contains(w.taken, "A1 closed") || slices.Index(w.taken, "A2 open") > slices.Index(w.taken, "A2 closed") {
				w.t.Errorf("after %s the receiver took %q", code, w.taken)
			}
		})
	}
}

func TestABlipIsNoFault(t *testing.T) {
	inWorld(t, Config{Targets: one}, func(w *world) {
		w.send("A1 open")
		w.answer("500", "500")
		w.send("A1 closed")
		for range 100 {
			w.pass(100 * time.Millisecond)
			w.faulty()
		}
		w.shows("a", Status{Delivered: 2, Failures: 2})
	})
}

func TestAReceiverThatHangsOrAsksForALongPauseIsFailing(t *testing.T) {
	inWorld(t, Config{Targets: map[string]Target{"a": one["a"], "dead": {URL: "http://hung"}}}, func(w *world) {
		w.answer("503 3600")
		for i := range 100 {
			w.send(fmt.Sprint("A", i, " open"))
		}
		w.faulty("a", "dead?")
		w.pass(2 * tryTimeout)
		w.faulty("a", "dead")
	})
}

func TestAMessageThatIsNeverTakenHoldsUpNoOther(t *testing.T) {
	inWorld(t, Config{Targets: one}, func(w *world) {
		w.refusing("A1 open")
		w.send("A1 open", "A1 closed")
		w.pass(10 * time.Minute)
		w.send("A2 open")
		w.took("A2 open")
		w.faulty("a")
		w.pass(time.Minute)
		w.took("A2 open", "A1 closed")
		w.faulty()
		if s := w.statusOf("a"); s.Dropped != 1 || s.Pending != 0 || s.LastError != "" {
			w.t.Errorf("it shows %+v", s)
		}
	})
}

func TestAClosingPassesAnOpeningThatIsNeverTakenThoughNothingElseIsSent(t *testing.T) {
	inWorld(t, Config{Targets: one}, func(w *world) {
		w.refusing("A1 open")
		w.send("A1 open", "A1 closed")
		w.pass(offerFor + 3*lastBackoff)
		w.took("A1 closed")
	})
}

func TestAMessageIsGivenUpOnlyWhileOthersAreTaken(t *testing.T) {
	inWorld(t, Config{Targets: one}, func(w *world) {
		w.refusing("A1")
		w.send("A1 open")
		w.refusing("A")
		w.send("A2 closed")
		w.pass(offerFor + time.Minute)
		w.send("B1 open")
		w.pass(time.Minute)
		if s := w.statusOf("a"); s.Dropped != 1 || s.Pending != 1 {
			w.t.Errorf("the opening should be given up, and the closing wait: %+v", s)
		}
		w.pass(2 * offerClosingFor)
		w.faulty("a")
		w.send("B1 closed")
		w.faulty()
		w.took("B1 open", "B1 closed")
	})
}

func TestALongOutageLosesNoIncidentAndCostsFewTries(t *testing.T) {
	inWorld(t, Config{Targets: one}, func(w *world) {
		w.refusing("")
		const incidents = 50
		for i := range incidents {
			w.send(fmt.Sprint("A", i, " open"), fmt.Sprint("A", i, " closed"))
		}
		for w.pass(5 * time.Second); time.Since(w.began) < 48*time.Hour; w.pass(time.Minute) {
			w.faulty("a")
		}
		tries := w.statusOf("a").Failures
		w.mend()
		w.pass(2 * lastBackoff)
		w.faulty()
		if closings := slices.DeleteFunc(w.taken, func(id string) bool { return !change(id).Closed }); len(closings) != incidents || tries > 48*60+2*incidents {
			w.t.Errorf("%d closings arrived, after %d tries", len(closings), tries)
		}
	})
}

func TestMessagesAboutAWebhooksFaultMakeNoFault(t *testing.T) {
	inWorld(t, Config{Targets: one}, func(w *world) {
		w.refusing("")
		w.send("A1 open")
		w.pass(time.Minute)
		w.send("A2 open webhook")
		w.refusing("webhook")
		w.pass(10 * time.Minute)
		w.faulty()
		w.send("A2 closed webhook")
		w.pass(10 * time.Minute)
		w.faulty()
		w.took("A1 open")
	})
}

func TestARemovedWebhookGetsItsClosingsAndNothingElse(t *testing.T) {
	inWorld(t, Config{Targets: one}, func(w *world) {
		w.send("A1 open", "A2 open")
		w.answer("429 60")
		w.send("A1 closed", "A3 open")
		w.Configure(nil)
		w.answer("500")
		w.pass(time.Minute)
		w.send("A4 open", "A4 closed", "A2 open changed")
		if progress := w.TakeProgress()["a"]; !w.statusOf("a").Removed || !slices.Equal(progress.Told, []string{"A2"}) {
			w.t.Errorf("it shows %+v, and has the progress %+v", w.statusOf("a"), progress)
		}
		w.send("A2 closed", "A2 open again")
		w.took("A1 open", "A2 open", "A1 closed", "A2 closed")
		if progress, noted := w.TakeProgress()["a"]; progress != nil || !noted || w.statusOf("a") != nil {
			w.t.Errorf("it is not forgotten: %+v", progress)
		}
	})
}

func TestARemovedWebhookLingersThroughARestartButNotForEver(t *testing.T) {
	inWorld(t, Config{
		Progress: map[string]Progress{"a": {Told: []string{"A1", "A2", "A3"}}},
		Latest:   map[string]Message{"A1": change("A1 closed"), "A2": change("A2 open"), "A3": change("A3 open")},
		Removed:  one,
	}, func(w *world) {
		w.pass(100 * linger)
		w.send("A2 closed")
		w.took("A1 closed", "A2 closed")

		w.answer(slices.Repeat([]string{"404"}, 1000)...)
		w.send("A3 closed")
		w.pass(linger - time.Second)
		if w.TakeProgress()["a"] == nil {
			w.t.Error("it is given up early")
		}
		w.pass(time.Second)
		if progress, noted := w.TakeProgress()["a"]; progress != nil || !noted {
			w.t.Errorf("it is not given up: %+v", progress)
		}
	})
}

func TestARemovedWebhookThatRefusesItsClosingsIsShownAndIsAFault(t *testing.T) {
	inWorld(t, Config{Targets: one}, func(w *world) {
		w.send("A1 open")
		w.Configure(nil)
		w.shows("a", Status{Removed: true, Delivered: 1})
		w.faulty()

		w.refusing("A1")
		w.send("A1 closed")
		w.pass(time.Minute)
		w.faulty("a")
		if s := w.statusOf("a"); s == nil || s.FailingSince.IsZero() || s.Pending != 1 || s.LastError == "" {
			w.t.Errorf("it shows %+v", s)
		}

		w.pass(linger)
		w.faulty()
		if s := w.statusOf("a"); s != nil {
			w.t.Errorf("it is given up, and shows %+v", s)
		}
	})
}

func TestAWebhookThatComesBackKeepsWhatItWasTold(t *testing.T) {
	inWorld(t, Config{Targets: one}, func(w *world) {
		w.send("A1 open")
		w.Configure(nil)
		w.Configure(one)
		w.pass(2 * linger)
		w.send("A1 closed silenced", "A2 open")
		w.shows("a", Status{Delivered: 3})
	})
}
