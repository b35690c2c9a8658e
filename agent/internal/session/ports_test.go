package session

import (
	"testing"

	"github.com/pathpulse/pathpulse/internal/wire/bfd"
)

func TestPortsAreSharedEvenlyOnceAllAreTaken(t *testing.T) {
	var p ports
	for range 2*bfd.SourcePorts - 1 {
		p.take()
	}
	p.release(50000)
	p.release(50000)
	if got := []uint16{p.take(), p.take(), p.take()}; p.users[50000-bfd.FirstSourcePort] != 2 || p.users[0] != 2 {
		t.Errorf("with more sessions than ports, got %v", got)
	}
}
