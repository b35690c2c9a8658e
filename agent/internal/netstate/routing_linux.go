package netstate

import (
	"slices"
	"time"

	"github.com/pathpulse/pathpulse/agent/internal/frame"
)

// recheckRouting asks again about the routes and flows that the changes may bear on.
func (k *Kernel) recheckRouting(c *changes) {
	linksChanged := len(c.links)+len(c.addresses) > 0
	if !c.allRoutes && !linksChanged && len(c.routes)+len(c.objects) == 0 {
		return
	}
	k.fib.forget()
	if c.allRoutes {
		k.routes.RecheckAll()
		k.flows.RecheckAll()
		return
	}

	flows := map[frame.Flow]bool{}
	for key := range c.routes {
		k.routes.Recheck(key)
		for _, f := range k.flows.towards(key.prefix) {
			flows[f] = true
		}
	}
	for f := range flows {
		k.flows.Recheck(f)
	}
	if !linksChanged && len(c.objects) == 0 {
		return
	}

	// Routes come and go with their links, addresses and next-hop objects, unannounced.
	onChangedLink := func(h nextHop) bool { return c.addresses[h.ifindex] }
	changedObject := func(id uint32) bool { return c.objects[id] }
	k.routes.RecheckIf(func(r route) bool {
		return linksChanged && len(r.hops) == 0 || slices.ContainsFunc(r.hops, onChangedLink) || slices.ContainsFunc(r.objects, changedObject)
	})
	k.flows.RecheckIf(func(w way) bool {
		sourceGone := linksChanged && w.source.IsValid() && k.addresses.holders[hostPrefix(w.source)] == nil
		return w.refusal != 0 || sourceGone || onChangedLink(w.nextHop) || slices.ContainsFunc(w.objects, changedObject)
	})
	if linksChanged {
		k.review.wanted = true
	}
}

// A change of one link can also bear on answers that lead by another: a better route may
// have come back to life. And the kernel announces the change before it has dealt with the
// routes. So a review then asks every question again, a few at a time.
const (
	reviewGap   = 100 * time.Millisecond
	reviewBatch = 16
)

type review struct {
	// wanted is set if another must follow the one under way.
	wanted bool
	// These are the questions yet to be asked, of which the next batch is due at nextAt.
	routes []tablePrefix
	flows  []frame.Flow
	nextAt time.Time
}

func (r *review) underWay() bool { return len(r.routes)+len(r.flows) > 0 }

// continueReview reports whether there is more to do.
func (k *Kernel) continueReview() bool {
	r := &k.review
	if now := time.Now(); r.underWay() && !now.Before(r.nextAt) {
		r.routes = recheckBatch(r.routes, k.routes.Recheck)
		r.flows = recheckBatch(r.flows, k.flows.Recheck)
		r.nextAt = now.Add(reviewGap)
	}
	if r.wanted && !r.underWay() {
		k.fib.forget()
		*r = review{routes: k.routes.Questions(), flows: k.flows.Questions(), nextAt: time.Now().Add(reviewGap)}
	}
	return r.underWay()
}

func recheckBatch[Q any](questions []Q, recheck func(Q)) (rest []Q) {
	n := min(len(questions), reviewBatch)
	for _, q := range questions[:n] {
		recheck(q)
	}
	return questions[n:]
}
