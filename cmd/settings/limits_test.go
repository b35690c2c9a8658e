package settings

import (
	"strings"
	"testing"

	"github.com/pathpulse/pathpulse/internal/testkit/limittest"
)

func TestASettingsFileIsLimitedInSize(t *testing.T) {
	for _, size := range []int{1<<20 + 1, 10 << 20} {
		text := strings.Repeat("#", size)
		limittest.Within(t, 32*limittest.MiB, func() {
			if _, err := load(t, text); err == nil || !strings.Contains(err.Error(), "larger than 1 MiB") {
				t.Errorf("%d octets give %v", size, err)
			}
		})
	}
}
