package rig

import (
	"os"
	"os/exec"
	"testing"
	"time"
)

// Only a TestMain may change these, for a slow machine.
var (
	// Patience is how long anything may take before it counts as never.
	Patience = 60 * time.Second
	// PollEvery is the least time between two looks at a condition.
	PollEvery = 100 * time.Millisecond
)

// Lacking ends a test that cannot run on this machine. That is a failure in CI,
// and elsewhere a skip.
func Lacking(t testing.TB, format string, args ...any) {
	t.Helper()
	if os.Getenv("CI") != "" {
		t.Fatalf(format, args...)
	}
	t.Skipf(format, args...)
}

// Tool returns the path of a program that the Debian package installs.
func Tool(t testing.TB, name, debianPackage string) string {
	t.Helper()
	path, err := exec.LookPath(name)
	if err != nil {
		Lacking(t, "install the package %s: %v", debianPackage, err)
	}
	return path
}

// Binary returns the path of the pathpulse under test.
func Binary(t testing.TB) string {
	t.Helper()
	return pathFrom(t, "PATHPULSE_BIN", "the pathpulse binary")
}

// Shared returns the folder that has the standard YANG modules in yang/, and
// routers' packets in captures/.
func Shared(t testing.TB) string {
	t.Helper()
	return pathFrom(t, "PATHPULSE_SHARED", "the folder with yang/ and captures/")
}

func pathFrom(t testing.TB, variable, meaning string) string {
	t.Helper()
	path := os.Getenv(variable)
	if _, err := os.Stat(path); err != nil {
		Lacking(t, "set %s to %s: %v", variable, meaning, err)
	}
	return path
}

// Eventually waits until amiss has no more to complain of.
func Eventually(t testing.TB, amiss func() error) {
	t.Helper()
	deadline := time.Now().Add(Patience)
	for {
		began := time.Now()
		err := amiss()
		switch {
		case err == nil:
			return
		case began.After(deadline):
			t.Fatalf("after %v: %v", Patience, err)
		}
		// A costly check must not take the machine from what it checks.
		time.Sleep(max(PollEvery, time.Since(began)))
	}
}

// Check fails the test if err is not nil.
func Check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
