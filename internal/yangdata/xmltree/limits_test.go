package xmltree

import (
	"fmt"
	"strings"
	"testing"

	"github.com/pathpulse/pathpulse/internal/testkit/limittest"
)

func TestDeclarationsInForceAreLimited(t *testing.T) {
	declaring := func(n int) (text string) {
		for ; n > 0; n -= maxAttrs {
			var attrs strings.Builder
			for i := range min(n, maxAttrs) {
				fmt.Fprintf(&attrs, ` xmlns:p%d="u"`, i)
			}
			text = "<a" + attrs.String() + ">" + text + "</a>"
		}
		return text
	}
	parse(t, "<top>"+strings.Repeat(declaring(maxBindings), 2)+"</top>")
	limittest.Within(t, 8*limittest.MiB, func() {
		refused(t, declaring(maxBindings+1), "more than 256 namespace declarations")
		refused(t, declaring(10*maxBindings), "more than 256 namespace declarations")
	})
}

func TestFootprintIsNoLessThanWhatATreeHolds(t *testing.T) {
	limittest.SkipUnderRace(t)
	var attrs strings.Builder
	for i := range 33 {
		fmt.Fprintf(&attrs, ` k%d=""`, i)
	}
	for _, element := range []string{"<b/>", "<name>pe1</name>", "<b><c/></b>", `<b xmlns:p="u"/>`, "<b" + attrs.String() + "/>", "<b>" + strings.Repeat("x", 1025) + "</b>"} {
		data := []byte("<a>" + strings.Repeat(element, (256<<10)/len(element)) + "</a>")
		kept := limittest.Kept(func() any { return []any{data, parse(t, string(data))} })
		if estimate := Footprint(data); estimate < kept || estimate > 3*kept {
			t.Errorf("%.40s: it holds %d bytes, and the estimate is %d", element, kept, estimate)
		}
	}
}

func TestElementsAreLimited(t *testing.T) {
	limittest.SkipUnderRace(t)
	wide := func(n int) string { return "<a>" + strings.Repeat("<b/>", n-1) + "</a>" }
	if n := parse(t, wide(maxElements)).Size(); n != maxElements {
		t.Errorf("it has %d elements", n)
	}
	for _, n := range []int{maxElements + 1, 10 * maxElements} {
		text := wide(n)
		limittest.Within(t, 1024*limittest.MiB, func() { refused(t, text, "more than 2097152 elements") })
	}
}
