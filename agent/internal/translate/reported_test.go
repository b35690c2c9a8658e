package translate_test

import (
	"fmt"
	"strings"
	"testing"
)

const someReported = `reported-routes: [{table: 254, prefixes: [192.0.2.1/32]}, {table: 7, prefixes: ["2001:db8::1/128"]}]`

func TestReportedRoutesAreInTheVRFOfTheirInstance(t *testing.T) {
	c := translated(t, file(oneKey, someReported+", vrf: red"))
	want(t, fmt.Sprint(*c.Reported[254], *c.Reported[7]), "{red [192.0.2.1/32]} {red [2001:db8::1/128]}")
}

func TestOnlyOneInstanceMayReportATable(t *testing.T) {
	var tr translator
	if _, err := tr.Config(parse(t, file(oneKey, someReported, someReported))); err == nil || !strings.Contains(err.Error(), "already configured") {
		t.Errorf("got %v", err)
	}
}
