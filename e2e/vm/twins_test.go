//go:build interop && linux

package vm

import (
	"testing"
	"time"

	"github.com/pathpulse/pathpulse/e2e/internal/twins"
)

func TestBothPacketPathsAgreeUnderRandomFaults(t *testing.T) {
	t.Parallel()
	twins.Compare(t, twins.Plan{Interval: time.Second, Always: []string{twins.VRF}, Others: 3, Pairs: 1})
}
