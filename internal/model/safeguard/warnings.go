package safeguard

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"time"

	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

// The bounds of what is usual. Beyond them a unit or a digit is more likely wrong than meant.
const (
	// fastestInterval is the least of RFC 7419's common intervals.
	fastestInterval    = 3300 * time.Microsecond
	slowestInterval    = 10 * time.Second
	slowestDetection   = time.Minute
	rareVerification   = time.Hour
	longestMaintenance = 31 * 24 * time.Hour
	// maxWarnings keeps a slip that every entry repeats from filling a screen.
	maxWarnings = 20
)

// The defaults of the models.
const (
	defaultMultiplier     = 3
	defaultIntentInterval = 300 * time.Millisecond
	defaultRouterInterval = time.Second
)

// Warnings returns what is valid in an intent or a router's config, and looks like a slip.
func Warnings(doc *yangtree.Document, now time.Time) (texts []string) {
	var w warnings
	for at, profile := range doc.Root.Select(yangtree.MustPath("/network/profiles")) {
		w.checkProfile(at, profile)
	}
	for at, work := range doc.Root.Select(yangtree.MustPath("/network/*/maintenance")) {
		w.checkMaintenance(at, work, now)
	}
	for at, chain := range doc.Root.Select(yangtree.MustPath("/network/key-chains")) {
		w.checkKeys(at, chain, now)
	}
	for at, instance := range doc.Root.Select(instances) {
		for _, list := range sessionLists {
			for within, session := range instance.Select(list.path) {
				w.checkSession(slices.Concat(at, within), session)
			}
		}
		w.checkSession(slices.Concat(at, openEgress), instance.At(openEgress))
	}
	if extra := len(w) - maxWarnings; extra > 0 {
		w = append(w[:maxWarnings], yangtree.Errorf(nil, "and %d more warnings", extra))
	}
	for _, warning := range w {
		texts = append(texts, doc.Locate(warning).Error())
	}
	return texts
}

// ChangeWarnings returns what looks like a slip in a change, and in neither config alone.
func ChangeWarnings(before, after *yangtree.Node) []string {
	if before.Child("network").Child("webhooks") != nil && after.Child("network").Child("webhooks") == nil {
		return []string{"no webhook is left, so incidents are posted nowhere"}
	}
	return nil
}

var openEgress = yangtree.MustPath("/bfd/mpls/egress")

type warnings []error

func (w *warnings) add(at yangtree.Path, format string, args ...any) {
	*w = append(*w, yangtree.Errorf(at, format, args...))
}

func (w *warnings) checkProfile(at yangtree.Path, profile *yangtree.Node) {
	interval, _ := time.ParseDuration(profile.Child("interval").Value())
	w.checkTimers(at.Child("interval"), cmp.Or(interval, defaultIntentInterval), at.Child("multiplier"), profile.Child("multiplier"))
	verify, _ := time.ParseDuration(profile.Child("verify-interval").Value())
	w.checkVerification(at.Child("verify-interval"), verify)
}

// checkSession judges the slowest of a session's intervals, which sets its pace.
func (w *warnings) checkSession(at yangtree.Path, session *yangtree.Node) {
	slowest, interval := "", time.Duration(0)
	for _, name := range []string{"min-interval", "desired-min-tx-interval", "required-min-rx-interval"} {
		if d := count(session.Child(name), time.Microsecond); d > interval {
			slowest, interval = name, d
		}
	}
	w.checkTimers(at.Child(slowest), cmp.Or(interval, defaultRouterInterval), at.Child("local-multiplier"), session.Child("local-multiplier"))
	w.checkVerification(at.Child("verify-interval"), count(session.Child("verify-interval"), time.Second))
}

// count reads a leaf that counts units of time. An absent one is zero.
func count(leaf *yangtree.Node, unit time.Duration) time.Duration {
	n, _ := strconv.ParseUint(leaf.Value(), 10, 32)
	return time.Duration(n) * unit
}

func (w *warnings) checkTimers(intervalAt yangtree.Path, interval time.Duration, multiplierAt yangtree.Path, multiplierLeaf *yangtree.Node) {
	multiplier, _ := strconv.Atoi(multiplierLeaf.Value())
	detection := interval * time.Duration(cmp.Or(multiplier, defaultMultiplier))
	switch {
	case interval > slowestInterval && interval%time.Minute == 0:
		w.add(intervalAt, "%dm is in minutes, so a fault would go unseen for %s; did you mean %[1]dms?", interval/time.Minute, words(detection))
	case interval > slowestInterval:
		w.add(intervalAt, "at %s, a fault would go unseen for %s; check the unit", words(interval), words(detection))
	case interval < fastestInterval:
		w.add(intervalAt, "at %s, a delay of %s takes a healthy session down; check the unit", interval, detection)
	case detection > slowestDetection:
		w.add(multiplierAt, "with %d, a fault would go unseen for %s", multiplier, words(detection))
	case multiplier == 1:
		w.add(multiplierAt, "with 1, a single lost packet takes a session down")
	}
}

func (w *warnings) checkVerification(at yangtree.Path, interval time.Duration) {
	if interval >= rareVerification {
		w.add(at, "a path to the wrong router would go unseen for %s; check the unit", words(interval))
	}
}

func (w *warnings) checkMaintenance(at yangtree.Path, work *yangtree.Node, now time.Time) {
	start, until := timeOf(work.Child("from")), timeOf(work.Child("until"))
	if start.Before(now) {
		start = now
	}
	switch left := until.Sub(start); {
	case until.IsZero():
		w.add(at, "it has no end, so it silences incidents until it is removed; give it an until")
	case !until.After(now):
		w.add(at.Child("until"), "it has passed, so nothing is silenced; check the date, or remove the maintenance")
	case until.After(start.AddDate(2, 0, 0)):
		w.add(at.Child("until"), "it silences incidents until the year %d; check the date", until.Year())
	case left > longestMaintenance:
		w.add(at.Child("until"), "it silences incidents for %d days; check the date", left/(24*time.Hour))
	}
}

func (w *warnings) checkKeys(at yangtree.Path, chain *yangtree.Node, now time.Time) {
	for key := range chain.Child("keys").Entries() {
		from, until := timeOf(key.Child("send").Child("from")), timeOf(key.Child("send").Child("until"))
		if !now.Before(from) && (until.IsZero() || now.Before(until)) {
			return
		}
	}
	w.add(at, "none of its keys may be sent now, so sessions that use it are down; check the dates")
}

// timeOf reads a date-and-time. An absent one is zero.
func timeOf(leaf *yangtree.Node) time.Time {
	t, _ := time.Parse(time.RFC3339, leaf.Value())
	return t
}

// words names the unit in full, since it is the unit that is in doubt.
func words(d time.Duration) string {
	if d >= 2*time.Minute {
		return fmt.Sprintf("%.0f minutes", d.Minutes())
	}
	return fmt.Sprintf("%.0f seconds", d.Seconds())
}
