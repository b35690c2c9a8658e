package agentlimits

import (
	"strings"
	"testing"
	"time"
)

func TestAHooksConcurrencyIsLimited(t *testing.T) {
	for _, n := range []int{256, 257, 2560} {
		err := CheckHook(0, time.Second, n)
		if (err != nil) != (n > 256) || err != nil && !strings.Contains(err.Error(), "from 1 to 256") {
			t.Errorf("%d gives %v", n, err)
		}
	}
}
