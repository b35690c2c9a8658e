package configfile

import (
	"testing"

	"github.com/pathpulse/pathpulse/internal/testkit/limittest"
)

func TestAFileIsLimitedInSize(t *testing.T) {
	limittest.SkipUnderRace(t)
	for _, size := range []int{maxSize, maxSize + 1, 10 * maxSize} {
		limittest.Within(t, 6*maxSize, func() {
			switch files, err := Read([]string{"-"}, limittest.Spaces(size)); {
			case size == maxSize && (err != nil || len(files[0].Data) != size):
				t.Errorf("the largest file gives %v", err)
			case size > maxSize && (err == nil || err.Error() != "stdin is larger than 64 MiB"):
				t.Errorf("%d octets give %v", size, err)
			}
		})
	}
}
