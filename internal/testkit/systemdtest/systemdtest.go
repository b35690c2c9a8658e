// Package systemdtest plays systemd's end of the notification socket.
package systemdtest

import (
	"errors"
	"net"
	"os"
	"path/filepath"
	"testing"
	"time"
)

// Manager receives what this process notifies.
type Manager struct {
	t      *testing.T
	states chan string
}

// Listen sets the environment as systemd does for a unit with WatchdogSec=100ms.
func Listen(t *testing.T) *Manager {
	dir, err := os.MkdirTemp("", "notify") // The path of t.TempDir may be too long for a socket.
	if err != nil {
		t.Fatal(err)
	}
	path := filepath.Join(dir, "socket")
	conn, err := net.ListenPacket("unixgram", path)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		if err := errors.Join(conn.Close(), os.RemoveAll(dir)); err != nil {
			t.Error(err)
		}
	})
	t.Setenv("NOTIFY_SOCKET", path)
	t.Setenv("WATCHDOG_USEC", "100000")
	t.Setenv("WATCHDOG_PID", "")
	m := &Manager{t, make(chan string, 1<<16)}
	go func() {
		for b := make([]byte, 4096); ; {
			n, _, err := conn.ReadFrom(b)
			if err != nil {
				return
			}
			m.states <- string(b[:n])
		}
	}()
	return m
}

// Next waits for the next notification.
func (m *Manager) Next() string {
	m.t.Helper()
	select {
	case state := <-m.states:
		return state
	case <-time.After(time.Minute):
		m.t.Fatal("no notification came")
		return ""
	}
}

// Want wants these notifications next.
func (m *Manager) Want(states ...string) {
	m.t.Helper()
	for _, want := range states {
		if got := m.Next(); got != want {
			m.t.Fatalf("got %s, want %s", got, want)
		}
	}
}

// WantStopping wants STOPPING=1 after any number of WATCHDOG=1.
func (m *Manager) WantStopping() {
	m.t.Helper()
	state := m.Next()
	for state == "WATCHDOG=1" {
		state = m.Next()
	}
	if state != "STOPPING=1" {
		m.t.Fatalf("got %s, want STOPPING=1", state)
	}
}

// WantNoMore wants that nothing else has been sent so far.
func (m *Manager) WantNoMore() {
	m.t.Helper()
	conn, err := net.Dial("unixgram", os.Getenv("NOTIFY_SOCKET"))
	if err != nil {
		m.t.Fatal(err)
	}
	defer conn.Close()
	if _, err := conn.Write([]byte("nothing")); err != nil {
		m.t.Fatal(err)
	}
	m.Want("nothing")
}
