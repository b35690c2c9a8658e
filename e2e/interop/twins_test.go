//go:build interop && linux

package interop

import (
	"testing"
	"time"

	"github.com/pathpulse/pathpulse/e2e/internal/rig"
	"github.com/pathpulse/pathpulse/e2e/internal/twins"
)

func TestBothPacketPathsAgreeUnderRandomFaults(t *testing.T) {
	rig.Once(t)
	t.Parallel()
	twins.Compare(t, twins.Plan{Interval: 100 * time.Millisecond, Always: twins.CommonSorts(), Pairs: 3})
}
