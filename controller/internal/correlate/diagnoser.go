package correlate

import (
	"iter"
	"slices"

	"github.com/pathpulse/pathpulse/internal/network"
)

// Diagnoser adds findings that need more knowledge than a path's Properties, such as the shape
// of a tree. Like all of a diagnosis, it must change nothing but the Diagnosis.
type Diagnoser struct {
	Stage Stage
	// Kind selects the paths that it is given. Empty stands for all.
	Kind network.Kind
	// Diagnose returns the paths that it leaves to others.
	Diagnose func(d *Diagnosis, paths []*Observation) (rest []*Observation)
}

// Stage is the point in a diagnosis at which a Diagnoser is consulted. It decides which paths
// that is given.
type Stage int

// The stages, in order.
const (
	// AfterLinks has the failed paths that no link, router or risk group explains.
	AfterLinks Stage = iota
	// Unexplained has those of them that no agent, route or send error explains either.
	Unexplained
	// Impaired has the paths that are.
	Impaired
	// NeverUp has the paths whose bootstrap has failed, and that cross no broken link.
	NeverUp
)

// consult gives paths to each diagnoser of a stage in turn, and returns those that are left.
func (d *Diagnosis) consult(stage Stage, paths []*Observation) []*Observation {
	for _, diagnoser := range d.evidence.Diagnosers() {
		if diagnoser.Stage != stage {
			continue
		}
		var own, others []*Observation
		for _, o := range paths {
			if diagnoser.Kind == "" || diagnoser.Kind == o.ID.Kind {
				own = append(own, o)
			} else {
				others = append(others, o)
			}
		}
		paths = slices.Concat(others, diagnoser.Diagnose(d, own))
	}
	return paths
}

// Cause is why a path is in trouble. It must be comparable: paths with equal causes make one finding.
type Cause interface {
	// Sentence says what broke and what to check.
	Sentence() string
	Suspects() []string
}

// ByCause returns a Diagnose function that explains every path that it is given.
func ByCause(kind Kind, causeOf func(*Observation) Cause) func(*Diagnosis, []*Observation) []*Observation {
	return func(d *Diagnosis, paths []*Observation) []*Observation {
		d.Group(kind, paths, causeOf)
		return nil
	}
}

// Group makes one finding of the paths that have the same cause.
func (d *Diagnosis) Group(kind Kind, paths []*Observation, causeOf func(*Observation) Cause) {
	byCause := map[Cause]*Finding{}
	for _, o := range paths {
		cause := causeOf(o)
		f := byCause[cause]
		if f == nil {
			f = &Finding{Kind: kind, Cause: cause.Sentence(), Suspects: cause.Suspects()}
			byCause[cause] = f
			d.Add(f)
		}
		f.add(o, kind == ReturnFault)
	}
}

// Broken returns the failed paths that links were sought for, whether or not one was found.
func (d *Diagnosis) Broken() []*Observation { return d.broken }

// Crossing yields the observations of all paths that cross a hop.
func (d *Diagnosis) Crossing(hop network.Hop) iter.Seq[*Observation] { return d.evidence.Crossing(hop) }

// Findings returns those so far.
func (d *Diagnosis) Findings() []*Finding { return d.findings }

// Add adds a finding.
func (d *Diagnosis) Add(f *Finding) { d.findings = append(d.findings, f) }

// Merge moves the paths of one finding to another, and drops it.
func (d *Diagnosis) Merge(into, from *Finding) {
	d.absorb(into, from)
	d.findings = slices.DeleteFunc(d.findings, func(f *Finding) bool { return f == from })
}

// RouterDown reports whether the suspects are routers that fell silent too.
func (f *Finding) RouterDown() bool { return f.dead }
