package agent_test

import (
	"strings"
	"testing"
	"time"

	"github.com/pathpulse/pathpulse/agent"
)

func TestAHooksConcurrencyIsLimited(t *testing.T) {
	for _, n := range []int{256, 257, 2560} {
		err := agent.Hook{Timeout: time.Second, Concurrency: n}.CheckLimits()
		if (err != nil) != (n > 256) || err != nil && !strings.Contains(err.Error(), "from 1 to 256") {
			t.Errorf("%d gives %v", n, err)
		}
	}
}
