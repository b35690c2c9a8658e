//go:build linux

package e2e

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
)

// What the commands print as JSON, as an outside script would read it.
type (
	labStatus struct {
		PID                      int
		Intent                   string
		Controller               labProcess
		Controllers, NATS, Nodes []labProcess
		Links                    []labLink
		Credentials              []labCredentials
		Unswitched               []string
	}
	labProcess struct {
		Name, GNMI, NATS, Log  string
		NETCONF, Metrics, Exit string
		Running                bool
		PID                    int
	}
	labLink struct {
		Name, A, Z string
		CutFrom    []string `json:"cut-from"`
	}
	labCredentials struct {
		Role, CA string
		Dir      string `json:"tls-dir"`
	}
	session struct {
		Node, Kind, Name, State, Reason string
		DownCount                       int    `json:"down-count"`
		Discriminator                   uint32 `json:"local-discriminator"`
		LastChange                      string `json:"last-change"`
		Reverse                         struct{ Path, Status string }
	}
	incident struct {
		ID, Status, Kind, Summary   string
		Flaps                       int
		Suspects, LSPs, Pseudowires []string
		ReturnLost                  []string `json:"return-lost"`
		SilencedBy                  []string `json:"silenced-by"`
	}
	lsp struct {
		Name  string
		Hops  []string
		State lspState
		Paths []struct {
			lspState
			Name string
			Hops []string
		}
	}
	lspState struct {
		Status, Detail string
		Direction      string   `json:"failed-direction"`
		Learned        []string `json:"learned-hops"`
		Reverse        struct{ LSP, Status string }
	}
)

func (s labStatus) hosts() []labProcess { return slices.Concat(s.Controllers, s.NATS, s.Nodes) }

func (s labStatus) tlsDir(role string) string {
	return s.Credentials[slices.IndexFunc(s.Credentials, func(c labCredentials) bool { return c.Role == role })].Dir
}

// demoSessions is both ends of the demo's LSPs.
const demoSessions = 24

// up runs a lab in the foreground, so that it cannot outlive a test that is
// killed.
func (u *user) up(args ...string) *job {
	u.Helper()
	j := u.start(append([]string{"lab", "up"}, args...)...)
	j.await("Every session is up.")
	u.Cleanup(func() {
		if u.Failed() {
			u.logLab()
		}
	})
	return j
}

// logLab shows what the lab's supervisor does not log, whether the lab lives or has died.
func (u *user) logLab() {
	for _, args := range [][]string{{"show", "sessions"}, {"show", "incidents", "--all"}} {
		r := u.try(args...)
		u.Logf("%s:\n%s%s", strings.Join(args, " "), r.stdout, r.stderr)
	}
	for _, name := range []string{"controller", "controller1"} {
		if log, err := os.ReadFile(filepath.Join(u.home, "lab", name, "log")); err == nil {
			u.Logf("the log of %s:\n%s", name, log)
		}
	}
}

func (u *user) status() labStatus {
	u.Helper()
	return decode[labStatus](u, "lab", "status")
}

func (u *user) node(name string) labProcess {
	u.Helper()
	nodes := u.status().Nodes
	return nodes[slices.IndexFunc(nodes, func(n labProcess) bool { return n.Name == name })]
}

func (u *user) intent() string {
	u.Helper()
	text, err := os.ReadFile(u.status().Intent)
	u.check(err)
	return string(text)
}

// sessions returns the ends of the paths' sessions.
func (u *user) sessions(flags ...string) []session {
	u.Helper()
	return slices.DeleteFunc(u.allSessions(flags...), session.isOfLink)
}

func (s session) isOfLink() bool { return s.Kind == "link" }

// allSessions has the links' own too.
func (u *user) allSessions(flags ...string) []session {
	u.Helper()
	return decode[[]session](u, append([]string{"show", "sessions"}, flags...)...)
}

func (u *user) incidents(flags ...string) []incident {
	u.Helper()
	return decode[[]incident](u, append([]string{"show", "incidents"}, flags...)...)
}

func (u *user) lsp(name string) lsp {
	u.Helper()
	all := decode[[]lsp](u, "show", "lsps")
	return all[slices.IndexFunc(all, func(l lsp) bool { return l.Name == name })]
}

// lspsOver returns the sorted names of the LSPs that cross a link.
func (u *user) lspsOver(link string) (names []string) {
	u.Helper()
	for _, l := range decode[[]lsp](u, "show", "lsps") {
		if slices.Contains(l.Hops, link) {
			names = append(names, l.Name)
		}
	}
	slices.Sort(names)
	return names
}

// awaitHealthy waits for exactly n ends of paths' sessions, all up as those of the links are, and
// no open incident.
func (u *user) awaitHealthy(n int) {
	u.Helper()
	u.eventually(func() error {
		if open := u.incidents(); len(open) > 0 {
			return fmt.Errorf("incidents are open: %+v", open)
		}
		all := u.allSessions()
		ofPaths := len(slices.DeleteFunc(slices.Clone(all), session.isOfLink))
		if ofPaths != n || slices.ContainsFunc(all, func(s session) bool { return s.State != "up" }) {
			return fmt.Errorf("want %d ends of paths' sessions and all ends up, and have %d: %+v", n, ofPaths, all)
		}
		return nil
	})
}

// awaitIncident waits until the only open incident is like want.
func (u *user) awaitIncident(want incident) {
	u.Helper()
	u.eventually(func() error {
		open := u.incidents()
		if len(open) != 1 || open[0].Kind != want.Kind || !sameNames(open[0].Suspects, want.Suspects) ||
			!sameNames(open[0].LSPs, want.LSPs) || !sameNames(open[0].ReturnLost, want.ReturnLost) || !sameNames(open[0].Pseudowires, want.Pseudowires) {
			return fmt.Errorf("the open incidents are %+v, want only %+v", open, want)
		}
		return nil
	})
}

// checkIncidentCount checks how many incidents there have ever been.
func (u *user) checkIncidentCount(want int) {
	u.Helper()
	if all := u.incidents("--all"); len(all) != want {
		u.Fatalf("there have been %d incidents, want %d: %+v", len(all), want, all)
	}
}

// checkUntouched checks that each of the sessions is still exactly as it was.
func (u *user) checkUntouched(before []session) {
	u.Helper()
	after := u.allSessions()
	for _, s := range before {
		if !slices.Contains(after, s) {
			u.Fatalf("%+v has changed: %+v", s, after)
		}
	}
}

// without drops the ends of the named LSPs.
func without(sessions []session, lsps ...string) []session {
	return slices.DeleteFunc(sessions, func(s session) bool { return slices.Contains(lsps, s.Name) })
}

func sameNames(a, b []string) bool {
	return slices.Equal(slices.Sorted(slices.Values(a)), slices.Sorted(slices.Values(b)))
}
