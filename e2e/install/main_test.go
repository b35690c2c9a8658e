//go:build interop && linux

package install

import (
	"flag"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/pathpulse/pathpulse/e2e/internal/rig"
)

// checkout is the top of the repository.
var checkout string

func TestMain(m *testing.M) {
	if config := os.Getenv(natsConfigVariable); config != "" {
		fmt.Fprintln(os.Stderr, serveNATS(config))
		os.Exit(1)
	}
	var err error
	if checkout, err = filepath.Abs("../.."); err != nil {
		panic(err)
	}
	// Several tests mostly wait, so more of them can run than there are cores.
	if err := flag.Set("test.parallel", "8"); err != nil {
		panic(err)
	}
	m.Run()
}

func deployed(name string) string { return filepath.Join(checkout, "deploy", name) }

// try runs a program that needs no namespace, and returns both its outputs.
func try(dir, program string, args ...string) (string, error) {
	cmd := exec.Command(program, args...)
	cmd.Dir = dir
	// What was given to "make interop" must not steer the make under test.
	cmd.Env = append(os.Environ(), "MAKEFLAGS=", "DESTDIR=", "VERSION=")
	out, err := cmd.CombinedOutput()
	if err != nil {
		err = fmt.Errorf("%v: %w\n%s", cmd, err, out)
	}
	return string(out), err
}

func run(t *testing.T, dir, program string, args ...string) string {
	t.Helper()
	out, err := try(dir, program, args...)
	rig.Check(t, err)
	return out
}

func inParallel(t *testing.T, name string, test func(*testing.T)) {
	t.Run(name, func(t *testing.T) {
		t.Parallel()
		test(t)
	})
}

func equal[T any](t *testing.T, what string, got, want T) {
	t.Helper()
	if diff := cmp.Diff(want, got); diff != "" {
		t.Errorf("%s (-want +got):\n%s", what, diff)
	}
}

func contains(t *testing.T, text string, words ...string) {
	t.Helper()
	for _, word := range words {
		if !strings.Contains(text, word) {
			t.Errorf("%q is missing from:\n%s", word, text)
		}
	}
}

func readFile(t *testing.T, path string) string {
	t.Helper()
	data, err := os.ReadFile(path)
	rig.Check(t, err)
	return string(data)
}
