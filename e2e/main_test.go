//go:build linux

package e2e

import (
	"errors"
	"flag"
	"fmt"
	"log"
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	// The tests use only the binary. This makes "go test" forget cached results
	// when its source changes.
	_ "github.com/pathpulse/pathpulse/cmd/cli"
)

// builtVariable gives the executable to a test that another test runs.
const builtVariable = "PATHPULSE_TEST_BUILT"

var (
	executable string
	raceBinary = flag.Bool("race-binary", false, "build pathpulse with the race detector, and fail if any process reports a race")
)

func TestMain(m *testing.M) {
	flag.Parse()
	if executable = os.Getenv(builtVariable); executable != "" {
		m.Run()
		return
	}
	if err := buildAndRun(m); err != nil {
		log.Fatal(err)
	}
}

func buildAndRun(m *testing.M) error {
	dir, err := os.MkdirTemp("", "pathpulse-e2e-")
	if err != nil {
		return err
	}
	defer os.RemoveAll(dir)
	if err := build(dir); err != nil {
		return err
	}
	// The tests kill processes, so their exit status cannot tell of a race. Each writes a file.
	reports := filepath.Join(dir, "race")
	if err := os.Setenv("GORACE", "atexit_sleep_ms=0 log_path="+reports); err != nil {
		return err
	}
	m.Run()
	return racesIn(reports + ".*")
}

func build(dir string) error {
	executable = filepath.Join(dir, "pathpulse")
	cmd := exec.Command("go", "build", "-buildvcs=false", fmt.Sprint("-race=", *raceBinary), "-o", executable, "../cmd/pathpulse")
	if *raceBinary {
		cmd.Env = append(os.Environ(), "CGO_ENABLED=1")
	}
	if out, err := cmd.CombinedOutput(); err != nil {
		return fmt.Errorf("go build: %w\n%s", err, out)
	}
	return errors.Join(os.Chmod(dir, 0o755), os.Chmod(executable, 0o755)) // Another user runs it too.
}

func racesIn(pattern string) error {
	files, err := filepath.Glob(pattern)
	for _, file := range files {
		report, readErr := os.ReadFile(file)
		err = errors.Join(err, readErr, fmt.Errorf("%s:\n%s", filepath.Base(file), report))
	}
	return err
}
