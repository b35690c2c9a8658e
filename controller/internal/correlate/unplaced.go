package correlate

// The way to a tail is not known if its tree has no links and no trace has reached it, as after a
// restart in an outage. It then belongs to the fault that has taken its site's other channels.

func (o *Observation) isUnplacedTail() bool { return o.Multipoint && len(o.Hops) == 0 }

// keepsUnplaced reports whether such a tail's trouble is that of a standing fault.
func (d *Diagnosis) keepsUnplaced(s *standing, o *Observation) bool {
	_, isMember := s.members[o.ID]
	if !s.Repaired.IsZero() {
		return isMember && !d.clock.reached(s.Repaired.Add(Recovery))
	}
	if t := o.trace(); s.Proof == Inferred && t != nil && len(t.Next) > 0 {
		return false // It is a witness.
	}
	return len(s.Broken) > 0 && (isMember || s.Proof != Inferred && s.ends[o.ends()])
}

// takesSiteOf reports whether a cut has taken down another path between the ends of such a tail.
func (c *cut) takesSiteOf(o *Observation) bool {
	if c.ends == nil {
		c.ends = map[routerPair]bool{}
		for _, other := range c.finding.Paths {
			c.ends[other.ends()] = true
		}
	}
	return c.ends[o.ends()]
}
