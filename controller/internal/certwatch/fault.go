package certwatch

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/pathpulse/pathpulse/controller/internal/selfcheck"
	"github.com/pathpulse/pathpulse/internal/pki"
)

const (
	day = 24 * time.Hour
	// The cause names the first maxNamed holders, and the evidence the first maxListed.
	maxNamed  = 3
	maxListed = 1000
	// With more than manyHolders, a change in their number is reported only each steadyFor.
	manyHolders = 10
	steadyFor   = 10 * time.Minute
	// returnTime is how long agents are given to come back once their certificate is mended.
	returnTime = 5 * time.Second
)

// reporter words the items as one fault, and keeps that steady.
type reporter struct {
	last selfcheck.Fault
	// worded is when the cause last changed, and holders and expired are what it said.
	worded  time.Time
	holders int
	expired bool
	// silenced has when each node was last locked out.
	silenced map[string]time.Time
}

// faults returns no fault or one. While starting, not all items are known.
func (r *reporter) faults(items []item, starting bool, now time.Time) []selfcheck.Fault {
	listed, unsure := closeToExpiry(items, now)
	silences := r.silences(listed, now)
	expired := len(listed) > 0 && now.After(listed[0].expires)
	switch {
	case !expired && len(silences) > 0:
		// The incident stays as it is until the agents are back, or theirs would open.
	case !expired && (starting || unsure && len(listed) == 0):
		return []selfcheck.Fault{{Unknown: true}}
	case len(listed) == 0:
		*r = reporter{}
		return nil
	case min(len(listed), r.holders) > manyHolders && expired == r.expired && now.Sub(r.worded) < steadyFor:
	default:
		next := selfcheck.Fault{Cause: cause(listed, now), Suspects: suspects(listed), Evidence: evidence(listed, now)}
		if next.Cause != r.last.Cause {
			r.worded = now
		}
		r.last, r.holders, r.expired = next, len(listed), expired
	}
	r.last.Silences = silences
	return []selfcheck.Fault{r.last}
}

// closeToExpiry returns the items to report, the first to expire first, and whether
// others may join them once their renewal has had its time.
func closeToExpiry(items []item, now time.Time) (listed []item, unsure bool) {
	// Routers that were enrolled on one day are reported together.
	horizon := now.Add(pki.Notice).Truncate(day).Add(day)
	for _, it := range items {
		switch {
		case it.renewing && !now.After(it.expires):
			unsure = true
		case it.expires.Before(horizon):
			listed = append(listed, it)
		}
	}
	slices.SortFunc(listed, func(a, b item) int { return cmp.Or(a.expires.Compare(b.expires), cmp.Compare(a.holder, b.holder)) })
	if len(listed) > 0 && listed[0].expires.Sub(now) > pki.Notice {
		return nil, unsure
	}
	return listed, unsure
}

func (r *reporter) silences(listed []item, now time.Time) []string {
	if r.silenced == nil {
		r.silenced = map[string]time.Time{}
	}
	for _, it := range listed {
		if now.After(it.expires) {
			for _, node := range it.silences {
				r.silenced[node] = now
			}
		}
	}
	var nodes []string
	for node, last := range r.silenced {
		if now.Sub(last) < returnTime {
			nodes = append(nodes, node)
		} else {
			delete(r.silenced, node)
		}
	}
	slices.Sort(nodes)
	return nodes
}

func verb(it item, now time.Time) string {
	if now.After(it.expires) {
		return "expired"
	}
	return "expires"
}

func cause(listed []item, now time.Time) string {
	var parts []string
	for i, it := range listed[:min(len(listed), maxNamed)] {
		subject := "that"
		if i == 0 {
			subject = "The certificate"
		}
		parts = append(parts, fmt.Sprintf("%s of %s %s at %s", subject, it.holder, verb(it, now), it.expires.UTC().Format(time.RFC3339)))
	}
	if more := len(listed) - maxNamed; more > 0 {
		parts = append(parts, fmt.Sprintf("and %d more by %s", more, listed[len(listed)-1].expires.UTC().Format(time.DateOnly)))
	}
	return strings.Join(parts, ", ") + "; " + listed[0].remedy
}

func suspects(listed []item) (nodes []string) {
	for _, it := range listed[:min(len(listed), maxListed)] {
		if it.node != "" {
			nodes = append(nodes, it.node)
		}
	}
	slices.Sort(nodes)
	return nodes
}

// evidence has a line for each date and remedy.
func evidence(listed []item, now time.Time) (lines []string) {
	type group struct{ verb, date, remedy string }
	var order []group
	holders := map[group][]string{}
	for _, it := range listed[:min(len(listed), maxListed)] {
		g := group{verb(it, now), it.expires.UTC().Format(time.DateOnly), it.remedy}
		if holders[g] == nil {
			order = append(order, g)
		}
		holders[g] = append(holders[g], it.holder)
	}
	for _, g := range order {
		lines = append(lines, fmt.Sprintf("%s on %s: %s; %s", g.verb, g.date, strings.Join(holders[g], ", "), g.remedy))
	}
	return lines
}
