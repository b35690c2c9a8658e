//go:build linux

package e2e

import (
	"fmt"
	"slices"
	"testing"

	"github.com/pathpulse/pathpulse/e2e/internal/rig"
)

// threeCores is a line with three core links, and an LSP each way across them all. It lacks its timers.
const threeCores = `network:
  profiles:
    - {name: default, %s, delay: {interval: 200ms}, size: {interval: 2s}}
  nodes: [{name: pe1}, {name: p1}, {name: p2}, {name: p3}, {name: p4}, {name: pe2}]
  links:
    - {name: pe1-p1, a: {node: pe1}, z: {node: p1}}
    - {name: p1-p2, a: {node: p1}, z: {node: p2}}
    - {name: p2-p3, a: {node: p2}, z: {node: p3}}
    - {name: p3-p4, a: {node: p3}, z: {node: p4}}
    - {name: p4-pe2, a: {node: p4}, z: {node: pe2}}
  lsps:
    - {name: east, from: pe1, to: pe2}
    - {name: west, from: pe2, to: pe1}
`

// threeCoresSessions is both ends of both LSPs.
const threeCoresSessions = 4

type impairment struct {
	Link, From, To string
	Loss           int
	AddedDelay     int `json:"added-delay"`
	ExpectedSize   int `json:"expected-size"`
	LargestSize    int `json:"largest-size"`
}

type greyIncident struct {
	incident
	Affected    []string
	Impairments []impairment
}

func newThreeCores(t *testing.T, timers string) *user {
	rig.Once(t)
	u := newUser(t)
	u.up(u.write("cores.yaml", fmt.Sprintf(threeCores, timers)))
	u.awaitMeasured()
	return u
}

// awaitMeasured waits until every link and LSP is counted and has its baseline of delay.
func (u *user) awaitMeasured() {
	u.Helper()
	type measured struct {
		Name  string
		State struct {
			Loss  struct{ Forward *struct{} }
			Delay *struct{}
		}
	}
	u.eventually(func() error {
		for _, m := range append(decode[[]measured](u, "show", "links"), decode[[]measured](u, "show", "lsps")...) {
			if m.State.Loss.Forward == nil || m.State.Delay == nil {
				return fmt.Errorf("%s is not measured yet: %+v", m.Name, m.State)
			}
		}
		return nil
	})
}

// awaitImpairment waits until one incident of a kind is open, which blames only the way from one
// router to its neighbour, with a plausible figure.
func (u *user) awaitImpairment(kind, link, from, to string, plausible func(impairment) bool) (found greyIncident) {
	u.Helper()
	u.eventually(func() error {
		open := decode[[]greyIncident](u, "show", "incidents")
		ofKind := slices.DeleteFunc(slices.Clone(open), func(i greyIncident) bool { return i.Kind != kind })
		if len(ofKind) != 1 || !slices.Equal(ofKind[0].Suspects, []string{link}) || len(ofKind[0].Impairments) != 1 {
			return fmt.Errorf("the open incidents are %+v, want one of %s on %s, in one direction", open, kind, link)
		}
		found = ofKind[0]
		if i := found.Impairments[0]; i.Link != link || i.From != from || i.To != to || !plausible(i) {
			return fmt.Errorf("the incident has the wrong direction or figure: %+v", found)
		}
		return nil
	})
	u.mentions(found.Summary, link, "from "+from+" to "+to)
	return found
}

// The three faults are made at once, on the same LSPs.
func TestLossDelayAndAHoleAreOneIncidentEach(t *testing.T) {
	u := newThreeCores(t, "interval: 100ms, multiplier: 20") // Neither the loss nor a busy machine brings these down.
	before := u.allSessions()
	u.run("lab", "impair", "p1-p2", "--from", "p1", "--loss", "10")
	u.run("lab", "impair", "p2-p3", "--from", "p3", "--delay", "100ms")
	u.run("lab", "impair", "p3-p4", "--from", "p4", "--mtu", "1400")

	loss := u.awaitImpairment("loss", "p1-p2", "p1", "p2", func(i impairment) bool { return i.Loss > 50_000 && i.Loss < 200_000 })
	if !slices.Contains(loss.Affected, "east") {
		t.Errorf("the LSP east is not among the affected: %+v", loss)
	}
	u.run("lab", "heal", "p1-p2")
	u.awaitImpairment("delay", "p2-p3", "p3", "p2", func(i impairment) bool { return i.AddedDelay > 80_000 && i.AddedDelay < 150_000 })
	u.run("lab", "heal", "p2-p3")
	u.awaitImpairment("mtu", "p3-p4", "p4", "p3", func(i impairment) bool { return i.LargestSize == 1400 && i.ExpectedSize == 1500 })
	u.run("lab", "heal")

	u.awaitHealthy(threeCoresSessions)
	u.checkIncidentCount(3)
	u.checkUntouched(before)
}

func TestACutIsNoLossAndHeavyLossIsOneIncident(t *testing.T) {
	u := newThreeCores(t, "interval: 300ms, multiplier: 3")
	u.run("lab", "cut", "p3-p4")
	u.awaitIncident(incident{Kind: "link", Suspects: []string{"p3-p4"}, LSPs: []string{"east", "west"}})
	u.run("lab", "heal")
	u.awaitHealthy(threeCoresSessions)

	before := u.falls()
	u.run("lab", "impair", "p1-p2", "--from", "p1", "--loss", "30")
	u.eventually(func() error {
		if falls := u.falls() - before; falls < 4 {
			return fmt.Errorf("session ends have fallen only %d times", falls)
		}
		return nil
	})
	u.awaitImpairment("loss", "p1-p2", "p1", "p2", func(i impairment) bool { return i.Loss > 150_000 && i.Loss < 500_000 })
	u.run("lab", "heal")
	u.awaitHealthy(threeCoresSessions)

	// By now the diagnoser has long had the counts of the cut.
	var all []string
	for _, i := range u.incidents("--all") {
		all = append(all, fmt.Sprint(i.Kind, i.Suspects))
	}
	if want := []string{"link[p3-p4]", "loss[p1-p2]"}; !sameNames(all, want) {
		t.Errorf("the incidents have been %q, want %q", all, want)
	}
}

func (u *user) falls() (total int) {
	u.Helper()
	for _, s := range u.allSessions() {
		total += s.DownCount
	}
	return total
}
