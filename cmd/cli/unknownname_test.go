package cli

import (
	"strings"
	"testing"

	"github.com/pathpulse/pathpulse/internal/model/schema"
)

func runShow(t *testing.T, args string) outcome { return pathpulse(t, strings.Fields("show "+args)...) }

func TestAnUnknownNameInAFilterIsToldOf(t *testing.T) {
	outage(t)
	for args, want := range map[string]string{
		"incidents --suspect dcut":    `--suspect: there is no link, node or risk group named "dcut"; did you mean "duct"?`,
		"incidents --suspect pe1-pe3": `did you mean "pe3-pe1"?`,
		"incidents --lsp eats":        `--lsp: there is no LSP named "eats"; did you mean "east"?`,
		"incidents --lsp nroth":       `did you mean "north"?`,
		"sessions --node pee1":        `--node: there is no node named "pee1"; did you mean "pe1"?`,
		"lsps --link pe2-pe1":         `--link: there is no link named "pe2-pe1"; did you mean "pe1-pe2"?`,
		"lsps --node amsterdam":       `--node: there is no node named "amsterdam"`,
		"trees --link pe3-pe2":        `did you mean "pe2-pe3"?`,
		"tails --node pee2":           `did you mean "pe2"?`,
		"pseudowires --node pee2":     `did you mean "pe2"?`,
		"links --node pee2":           `did you mean "pe2"?`,
		"links pe2-pe1":               `there is no link named "pe2-pe1"; did you mean "pe1-pe2"?`,
	} {
		t.Run(args, func(t *testing.T) {
			runShow(t, args).exits(exitFailure).fails(want)
			for _, format := range []string{"json", "yaml"} {
				o := runShow(t, args+" -o "+format)
				o.prints("[]")
				if !strings.HasPrefix(o.stderr, "pathpulse: warning: ") || !strings.Contains(o.stderr, want) {
					t.Errorf("%s: got the note %q, want a warning with %q", format, o.stderr, want)
				}
			}
		})
	}
}

func TestAnUnknownNameDoesNotHideWhatAnotherMatches(t *testing.T) {
	outage(t)
	o := runShow(t, "lsps --node pe2 --node pee3")
	o.mentions("east")
	if !strings.Contains(o.stderr, `there is no node named "pee3"`) {
		t.Errorf("got the note %q", o.stderr)
	}
}

func TestKnownNamesAndPatternsMayMatchNothing(t *testing.T) {
	server := outage(t)
	server.SetState(incidentAt("A0"), `{"status": "closed", "kind": "node", "suspects": ["old", "old-pe1"], "unprotected": ["older"], "lsps": ["gone@2"]}`)
	setState(server, "nodes[name=idle]", `{"agent-status": "silent"}`)
	for _, args := range []string{
		"incidents --suspect pe3", "incidents --suspect old", "incidents --lsp gone", "incidents --lsp west@2", "incidents --suspect x*",
		"lsps --link old-pe1", "lsps --link pe2-pe3", "links old-pe1", "links --node older", "links x?", "sessions --node idle", "tails --node pe1",
	} {
		t.Run(args, func(t *testing.T) {
			o := runShow(t, args)
			o.prints("Nothing matches.")
			if o.stderr != "" {
				t.Errorf("got the note %q", o.stderr)
			}
		})
	}
	o := runShow(t, "incidents --all --suspect old-pe1 -o json")
	if got := o.members("id"); got != "A0" || o.stderr != "" {
		t.Errorf("for a link that was removed: got %q and the note %q", got, o.stderr)
	}
}

func TestAnAgentKnowsItsOwnName(t *testing.T) {
	serve(t, schema.Router()).SetState(agentPath, `{"name": "pe1"}`)
	runShow(t, "sessions --node pe1").prints("Nothing matches.")
	runShow(t, "sessions --node pel").fails(`did you mean "pe1"?`)
}
