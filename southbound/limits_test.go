package southbound

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"strings"
	"testing"

	"github.com/pathpulse/pathpulse/internal/limittest"
)

func TestARoutersMessageIsLimitedInSize(t *testing.T) {
	limittest.SkipUnderRace(t)
	for _, size := range []int{maxMessage + 1, 10 * maxMessage} {
		for chunked, start := range map[bool]string{false: "", true: fmt.Sprintf("\n#%d\n", size)} {
			in := io.MultiReader(strings.NewReader(start), limittest.Spaces(size), strings.NewReader(endOfMessage))
			limittest.Within(t, 7*maxMessage, func() {
				if _, err := (&transport{in: bufio.NewReader(in), chunked: chunked}).Receive(); !errors.Is(err, errTooLong) {
					t.Errorf("%d octets give %v", size, err)
				}
			})
		}
	}
}
