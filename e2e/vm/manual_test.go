//go:build interop && linux

package vm

import (
	"fmt"
	"io"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"

	"github.com/pathpulse/pathpulse/e2e/internal/rig"
)

// TestTheFRRPage types each block of docs/frr.md into the routers that the line
// before it names. In a "console" block, a command's output must come to have the
// lines that follow it, where "..." is any text.
func TestTheFRRPage(t *testing.T) {
	t.Parallel()
	page, err := os.ReadFile("../../docs/frr.md")
	rig.Check(t, err)
	blocks := regexp.MustCompile("(?s)On (pe1|pe2|both):\n\n```(sh|console)\n(.*?)```").FindAllStringSubmatch(string(page), -1)
	if fences := strings.Count(string(page), "```"); fences == 0 || fences != 2*len(blocks) {
		t.Fatalf("only %d of the page's %d blocks say where they run", len(blocks), fences/2)
	}

	// This is what the page starts with.
	pe1, pe2 := newRouter(t, "pe1", 1), newRouter(t, "pe2", 2)
	rig.Connect(pe1.Node, "eth1", pe2.Node, "eth1")
	terminals := map[string][]*terminal{}
	for _, r := range []router{pe1, pe2} {
		r.AddAddress("eth1", fmt.Sprintf("198.51.100.%d/24", r.number))
		r.startFRR("ospfd", "ldpd")
		terminals[r.Name] = []*terminal{r.openTerminal()}
		terminals["both"] = append(terminals["both"], terminals[r.Name]...)
	}

	for _, block := range blocks {
		where, language, text := block[1], block[2], block[3]
		for _, term := range terminals[where] {
			if language == "console" {
				term.replay(text)
			} else {
				term.enter(text)
			}
		}
	}
}

// terminal is a shell on a router, which ends if a command fails.
type terminal struct {
	*rig.Process
	t        *testing.T
	keyboard io.Writer
	prompts  int
}

func (r router) openTerminal() *terminal {
	r.t.Helper()
	rig.Check(r.t, os.Symlink(rig.Binary(r.t), filepath.Join(r.Dir, "pathpulse")))
	// As the first process of a namespace, it takes its background jobs with it.
	shell := r.Command("sh", "-e")
	shell.SysProcAttr.Cloneflags = syscall.CLONE_NEWPID
	shell.Env = append(shell.Env, "PATH="+r.Dir+":"+os.Getenv("PATH"))
	keyboard, err := shell.StdinPipe()
	rig.Check(r.t, err)
	return &terminal{Process: r.Start(shell), t: r.t, keyboard: keyboard}
}

// enter runs commands, and returns what was printed meanwhile.
func (term *terminal) enter(commands string) (output string) {
	term.t.Helper()
	term.prompts++
	start, prompt := len(term.Output()), fmt.Sprintf("[%d]$\n", term.prompts)
	_, err := fmt.Fprintf(term.keyboard, "%s\nprintf '%s'\n", commands, prompt)
	rig.Check(term.t, err)
	term.Await(func() error {
		var done bool
		if output, _, done = strings.Cut(term.Output()[start:], prompt); !done {
			return fmt.Errorf("these have not finished:\n%s", commands)
		}
		return nil
	})
	return output
}

// replay repeats each command of a transcript until it prints what that shows.
func (term *terminal) replay(transcript string) {
	term.t.Helper()
	for _, exchange := range strings.Split("\n"+transcript, "\n$ ")[1:] {
		command, shown, _ := strings.Cut(exchange, "\n")
		term.Await(func() error {
			output := term.enter(command + " || echo FAILED")
			if strings.HasSuffix(output, "FAILED\n") {
				return fmt.Errorf("%s fails:\n%s", command, output)
			}
			for line := range strings.Lines(shown) {
				pattern := strings.ReplaceAll(regexp.QuoteMeta(strings.Join(strings.Fields(line), " ")), `\.\.\.`, ".*")
				if !regexp.MustCompile("(?m)^" + strings.ReplaceAll(pattern, " ", " +") + " *$").MatchString(output) {
					return fmt.Errorf("%s does not print %q:\n%s", command, line, output)
				}
			}
			return nil
		})
	}
}
