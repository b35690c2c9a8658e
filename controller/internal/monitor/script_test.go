package monitor_test

import (
	"errors"
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"
	"unicode"

	"golang.org/x/tools/txtar"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

var update = flag.Bool("update", false, "rewrite the lines of the scenarios that show what the controller says")

// TestScenarios runs the scripts in testdata, whose README describes the language.
func TestScenarios(t *testing.T) {
	t.Parallel()
	files := must(filepath.Glob("testdata/*.txt"))
	if len(files) == 0 {
		t.Fatal("there are no scenarios")
	}
	for _, file := range files {
		t.Run(strings.TrimSuffix(filepath.Base(file), ".txt"), func(t *testing.T) {
			t.Parallel()
			runFile(t, file)
		})
	}
}

func runFile(t *testing.T, file string) {
	archive := must(txtar.ParseFile(file))
	scripts, err := scriptsOf(file, archive)
	if err != nil {
		t.Fatal(err)
	}
	for i, sc := range scripts {
		t.Run(archive.Files[i].Name, func(t *testing.T) {
			if *update {
				transcript, err := sc.play(t, sc.variants()[0])
				if err != nil {
					t.Fatal(err)
				}
				sc.lines = transcript
				archive.Files[i].Data = []byte(strings.Join(transcript, "\n") + "\n")
			}
			if err := sc.check(t); err != nil {
				t.Error(err)
			}
		})
	}
	if *update {
		if err := os.WriteFile(file, txtar.Format(archive), 0o644); err != nil {
			t.Fatal(err)
		}
	}
}

// script is a scenario or a setup.
type script struct {
	file string
	// header is the number of the line before its first.
	header int
	lines  []string
}

func splitLines(text []byte) (lines []string) {
	for line := range strings.Lines(string(text)) {
		lines = append(lines, strings.TrimRightFunc(line, unicode.IsSpace))
	}
	return lines
}

// scriptsOf returns the scenarios of a file. Only comments may come before the first.
func scriptsOf(file string, archive *txtar.Archive) (scripts []script, err error) {
	preface := splitLines(archive.Comment)
	for i, text := range preface {
		if !parseLine(text).isRemark() {
			return nil, fmt.Errorf("%s:%d: this line is in no scenario; start one with `-- NAME --`", file, i+1)
		}
	}
	if len(archive.Files) == 0 {
		return nil, fmt.Errorf("%s:1: the file has no scenario", file)
	}
	header := len(preface) + 1
	for _, section := range archive.Files {
		lines := splitLines(section.Data)
		scripts = append(scripts, script{file: file, header: header, lines: lines})
		header += len(lines) + 1
	}
	return scripts, nil
}

// place returns the file and number of one of the lines.
func (sc script) place(index int) string { return fmt.Sprintf("%s:%d", sc.file, sc.header+1+index) }

// line is a line of a script: perhaps a time, and then a command, a comment or output.
type line struct{ time, text string }

func parseLine(text string) line {
	if text != "" && unicode.IsDigit(rune(text[0])) {
		at, rest, _ := strings.Cut(text, " ")
		return line{time: at, text: strings.TrimSpace(rest)}
	}
	return line{text: strings.TrimSpace(text)}
}

func (l line) isOutput() bool { return strings.HasPrefix(l.text, ">") }

func (l line) isRemark() bool { return l.time == "" && (l.text == "" || l.text[0] == '#') }

// variants returns, for each combination of the values on the script's `each` lines, pairs
// of a variable and its value.
func (sc script) variants() [][]string {
	variants := [][]string{nil}
	for _, text := range sc.lines {
		words := strings.Fields(parseLine(text).text)
		if len(words) < 3 || words[0] != "each" {
			continue
		}
		var product [][]string
		for _, variant := range variants {
			for _, value := range words[2:] {
				product = append(product, append(slices.Clone(variant), "$"+words[1], value))
			}
		}
		variants = product
	}
	return variants
}

// check plays each variant, and holds what the controller says to what the script shows.
func (sc script) check(t *testing.T) error {
	for _, variant := range sc.variants() {
		transcript, err := sc.play(t, variant)
		if err == nil {
			err = sc.compare(transcript)
		}
		if err != nil && variant != nil {
			return fmt.Errorf("%w\nwith %s", err, strings.Join(variant, " "))
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (sc script) compare(transcript []string) error {
	for i := range max(len(sc.lines), len(transcript)) {
		if i >= len(sc.lines) || i >= len(transcript) || sc.lines[i] != transcript[i] {
			return fmt.Errorf("%s: the controller says otherwise. From here the script has:\n%s\nand the run has:\n%s",
				sc.place(i), excerpt(sc.lines[i:]), excerpt(transcript[i:]))
		}
	}
	return nil
}

func excerpt(lines []string) string { return strings.Join(lines[:min(len(lines), 8)], "\n") }

// play runs a script, and returns its lines with the output that there really was.
func (sc script) play(t *testing.T, variant []string) ([]string, error) {
	p := &player{t: t, variables: strings.NewReplacer(variant...), hung: map[string]hungSessions{}, polls: map[string]*appointment{}, vanished: map[string]bool{}}
	var transcript, remarks []string
	expects := false
	for i, text := range sc.lines {
		l := parseLine(text)
		if l.isOutput() {
			continue
		}
		if l.isRemark() {
			remarks = append(remarks, text)
			continue
		}
		err := attempt(func() {
			p.advance(l.time)
			// A remark stays with the command that follows it.
			transcript = slices.Concat(transcript, p.takeOutput(), remarks, []string{text})
			remarks = nil
			p.do(l.text)
			transcript = append(transcript, p.takeOutput()...)
		})
		if err != nil {
			return nil, fmt.Errorf("%s: %w, after:\n%s", sc.place(i), err, strings.Join(slices.Concat(transcript, p.takeOutput()), "\n"))
		}
		expects = expects || strings.HasPrefix(l.text, "expect ")
	}
	if !expects {
		return nil, fmt.Errorf("%s:%d: the scenario has no `expect` line", sc.file, sc.header)
	}
	return append(transcript, remarks...), nil
}

// player carries out the commands of one run of a script.
type player struct {
	// simulation is nil until the first line that has a time.
	*simulation
	t         *testing.T
	variables *strings.Replacer
	// candidate is the intent with the edits that are not committed yet.
	candidate *yangtree.Node
	// igp is nil unless the network moves.
	igp               *igp
	wantsLinkSessions bool
	// wantsTailPolling is the same for heads that keep asking their tails.
	wantsTailPolling bool
	history          *history
	counting         *counting
	sizes            map[triedEnd]bus.Size
	narrator         narrator

	hung     map[string]hungSessions
	polls    map[string]*appointment
	vanished map[string]bool
}

// failure is a mistake in a script, or an expectation that is not met. It ends the run by a
// panic, which attempt turns back into an error, so that verbs need not pass errors on.
type failure struct{ error }

func failf(format string, args ...any) { panic(failure{fmt.Errorf(format, args...)}) }

func failOn(err error) {
	if err != nil {
		panic(failure{err})
	}
}

func attempt(do func()) (err error) {
	defer func() {
		switch r := recover().(type) {
		case nil:
		case failure:
			err = r.error
		default:
			panic(r)
		}
	}()
	do()
	return nil
}

// advance lets time pass until the time of a line, if it has one.
func (p *player) advance(until string) {
	if until == "" {
		return
	}
	at, err := time.ParseDuration(until)
	failOn(err)
	if p.simulation == nil {
		p.begin()
	}
	if at%step != 0 {
		failf("%s is no multiple of the clock's step, %v", until, step)
	}
	if epoch.Add(at).Before(p.now) {
		failf("it is %s already", clockTime(p.now))
	}
	p.wait(epoch.Add(at).Sub(p.now))
}

// begin starts the world that the lines so far have asked for.
func (p *player) begin() {
	switch {
	case p.candidate == nil:
		failf("a `topology` must come before the first time")
	case p.igp != nil:
		p.startMoving()
	default:
		p.simulation = newBareSimulation(p.t, p.candidate)
		p.watchesLinks, p.pollsTails = p.wantsLinkSessions, p.wantsTailPolling
		failOn(p.launch())
	}
}

func (p *player) takeOutput() []string {
	if p.simulation != nil {
		p.narrator.follow(p.published)
	}
	return p.narrator.take()
}

// do carries out a command.
func (p *player) do(command string) {
	a := &arguments{p: p, rest: p.variables.Replace(command)}
	name := a.word("a verb")
	switch name {
	case "each":
		a.word("a variable")
		a.words("values")
	case "for":
		p.repeat(a)
	case "include":
		p.include(a.word("a setup"))
	default:
		p.verb(name)(p, a)
	}
	if a.more() {
		failf("%s does not take %q", name, a.rest)
	}
}

func (p *player) verb(name string) verb {
	if v := intentVerbs[name]; v != nil {
		return v
	}
	var v verb
	for _, verbs := range timedVerbs {
		if verbs[name] != nil {
			v = verbs[name]
		}
	}
	known := v != nil || settingVerbs[name] != nil || movingVerbs[name] != nil
	if p.igp != nil {
		v = p.movingVerb(name)
	}
	switch {
	case !known:
		failf("unknown verb %q; testdata/README.md lists them", name)
	case v == nil && p.igp == nil:
		failf("%s needs an `igp` before it", name)
	case v == nil:
		failf("%s is not for a network with an `igp`", name)
	case p.simulation == nil && settingVerbs[name] == nil:
		failf("%s needs a time, on its line or on one before it", name)
	}
	return v
}

// repeat is `for n FIRST..LAST COMMAND`.
func (p *player) repeat(a *arguments) {
	variable := "$" + a.word("a variable")
	var first, last int
	if _, err := fmt.Sscanf(a.word("a range"), "%d..%d", &first, &last); err != nil || last < first {
		failf("a range looks like 1..10")
	}
	command := a.text("a command")
	for n := first; n <= last; n++ {
		p.do(strings.ReplaceAll(command, variable, fmt.Sprint(n)))
	}
}

func (p *player) include(name string) {
	setup := script{file: filepath.Join("testdata", "setups", name+".txt")}
	text, err := os.ReadFile(setup.file)
	failOn(err)
	for i, text := range splitLines(text) {
		l := parseLine(text)
		if l.isRemark() {
			continue
		}
		err := attempt(func() {
			p.advance(l.time)
			p.do(l.text)
		})
		if err != nil {
			failf("%s: %w", setup.place(i), err)
		}
	}
}

// The harness must fail, by file and line, for each way in which a script can be wrong.
func TestAWrongScriptFails(t *testing.T) {
	t.Parallel()
	const (
		events = `# A preface.
-- first --
-- second --
        topology core
10s     cut p1-p2
`
		output = `10.18s  > A1 opens: link, suspects [p1-p2], critical, traffic lost
        >   Link p1-p2 is dropping traffic both ways. 3 LSPs down: pe1-pe3, pe2-pe4 and pe3-pe1. 1 LSP lost only the way back: detour.
        >   down [pe1-pe3 pe2-pe4 pe3-pe1], return lost [detour], unprotected [p1 p2]
`
		expectations = `10.2s   expect open A1
        expect lsp pe1-pe3 status: down
`
		sound = events + output + expectations
	)
	check := func(t *testing.T, text string) error {
		scripts, err := scriptsOf("x.txt", txtar.Parse([]byte(text)))
		if err != nil {
			return err
		}
		if len(scripts) != 2 {
			return errors.New("the scenarios were not found")
		}
		return scripts[1].check(t)
	}
	if err := check(t, sound); err != nil {
		t.Fatal(err)
	}
	for name, c := range map[string]struct{ old, wrong, want string }{
		"another suspect":    {"suspects [p1-p2]", "suspects [p1-p3]", "x.txt:6: the controller says otherwise"},
		"another time":       {"10.18s", "10.16s", "x.txt:6: the controller says otherwise"},
		"another summary":    {"both ways", "one way", "x.txt:7: the controller says otherwise"},
		"an unshown opening": {output, "", "x.txt:6: the controller says otherwise"},
		"an unseen closing":  {"status: down\n", "status: down\n        > A1 closes\n", "x.txt:11: the controller says otherwise"},
		"other incidents":    {"open A1", "open A1 A2", "x.txt:9: the open incidents are [A1]"},
		"not closed":         {"open A1", "closed A1", "x.txt:9: the open incidents are [A1]"},
		"not none":           {"open A1", "no-incident", "x.txt:9: the open incidents are [A1]"},
		"another state":      {"status: down", "status: up", `x.txt:10: status is "down"`},
		"a misspelt leaf":    {"status: down", `statsu: ""`, "x.txt:10: the model has no leaf statsu"},
		"an unknown verb":    {"cut p1-p2", "sever p1-p2", `x.txt:5: unknown verb "sever"`},
		"an unknown link":    {"cut p1-p2", "cut p1-p9", `x.txt:5: there is no link "p1-p9"`},
		"a word too many":    {"cut p1-p2", "cut p1-p2 now", `x.txt:5: cut does not take "now"`},
		"time runs back":     {"10.2s", "9s", "x.txt:9: it is 10s already"},
		"no expectation":     {output + expectations, "", "x.txt:3: the scenario has no `expect` line"},
		"a lost header":      {"# A preface.", "10s cut p1-p2", "x.txt:1: this line is in no scenario"},
	} {
		t.Run(name, func(t *testing.T) {
			err := check(t, strings.Replace(sound, c.old, c.wrong, 1))
			if err == nil || !strings.HasPrefix(err.Error(), c.want) {
				t.Errorf("got %v, want %s", err, c.want)
			}
		})
	}
}

func TestTheREADMEHasEveryVerb(t *testing.T) {
	readme := string(must(os.ReadFile("testdata/README.md")))
	for _, verbs := range append([]map[string]verb{intentVerbs, settingVerbs, movingVerbs}, timedVerbs...) {
		for name := range verbs {
			if !strings.Contains(readme, "`"+name+" ") && !strings.Contains(readme, "`"+name+"`") {
				t.Errorf("it lacks %s", name)
			}
		}
	}
}
